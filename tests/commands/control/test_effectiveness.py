import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from uqpipe._commands.control.effectiveness import effectiveness


@given(st.integers(0, 10**6), st.integers(1, 9))
def test_the_frontier_is_what_some_willingness_to_pay_would_choose(seed, count):
    cost, harm = np.random.default_rng(seed).uniform(0, 100, (2, count))
    table = effectiveness(cost, harm, np.ones(count, bool))

    def chosen(price):
        return np.argmin(cost + price * harm)

    ties = [(cost[a] - cost[b]) / (harm[b] - harm[a]) for a in range(count) for b in range(a)]
    prices = [0, *(price * (1 + 1e-9) for price in ties if price > 0)]
    assert set(np.flatnonzero(~table["dominated"])) == set(map(chosen, prices))
    assert table["icer"].notna().sum() == (~table["dominated"]).sum() - 1
    for row, icer in table["icer"].dropna().items():
        assert chosen(icer * (1 - 1e-9)) != row == chosen(icer * (1 + 1e-9))
    is_beaten = ((cost < cost[:, None]) & (harm < harm[:, None])).any(axis=1)
    assert list(table["dominance"] == "strong") == list(is_beaten)


def test_ties_harm_that_grows_and_a_strategy_that_is_unsure():
    cost, harm = np.array([5, 15, 15 - 1e-9, 25, 6]), np.array([10, 8, 8, 12, 0.0])
    table = effectiveness(cost, harm, np.array([True, True, True, True, False]))
    assert list(table["dominance"]) == ["", "", "strong", "strong", ""]
    assert list(table["acer"]) == pytest.approx([np.nan, 5, 5, np.nan, 0.1], nan_ok=True)
    assert list(table["dominated"].isna()) == [False, False, False, False, True]
