from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from uqpipe._analysis.methods.sobol.surrogate import BINS, LEVELS, Surrogate
from uqpipe._evaluation.contracts import Output
from uqpipe._inputs.ranges import load_ranges

pytestmark = pytest.mark.filterwarnings("error")
SLOPES = 1.4 / np.sqrt(np.arange(1, 9))
# A series has no control variate.
PLAIN = Output("y", (0.0,))


def many_factors(*x):
    return np.prod(1 + SLOPES * (np.array(x).T - 0.5), axis=1)


def product_indices(variances):
    """First-order, total and second-order indices of a product of factors with mean 1."""
    whole = np.prod(1 + variances) - 1
    pairs = [a * b for a, b in combinations(variances, 2)]
    return np.r_[variances, variances * (whole + 1) / (1 + variances), pairs] / whole


def overall(result):
    table = result.indices[result.indices["time"].isna()]
    return table["value"].to_numpy(), (table["high"] - table["value"]).to_numpy()


@settings(max_examples=10)
@given(seed=st.integers(0, 10**6))
def test_a_surrogates_variances_are_those_of_its_whole_table(seed):
    random = np.random.default_rng(seed)
    scores, sizes = random.integers(LEVELS // 5, size=(5, BINS)), random.lognormal(size=(5, BINS))
    curve, shares = random.normal(size=LEVELS), np.zeros((1, 5, BINS))
    shares[0, :, :3] = random.dirichlet(np.ones(3), 5)

    def combined(operation, rows):
        """Over three bins of each of five parameters, of which the last two make one factor."""
        return operation(list(product(*rows[:, :3])), axis=1).reshape(3, 3, 3, 9)

    table, weights = curve[combined(np.sum, scores)] * combined(np.prod, sizes), combined(np.prod, shares[0])

    def explained(*known):
        rest = tuple(set(range(4)) - set(known))
        return np.sum((table * weights).sum(rest) ** 2 / weights.sum(rest)) - np.sum(table * weights) ** 2

    whole, first = explained(0, 1, 2, 3), [explained(j) for j in range(4)]
    total = [whole - explained(*set(range(4)) - {j}) for j in range(4)]
    pairs = [explained(i, j) - first[i] - first[j] for i, j in combinations(range(4), 2)]
    found = Surrogate(scores, sizes, curve).variances(shares, [0, 1, 2, 3], pairs=True)
    np.testing.assert_allclose(found.partial.ravel(), [*first, *total, *pairs], atol=1e-10 * whole)
    assert found.whole.item() == pytest.approx(whole)


def test_on_a_product_it_cuts_the_error_and_the_intervals_still_cover(study):
    truth, runs = product_indices(SLOPES**2 / 12), {}
    for output in (Output("y"), PLAIN):
        found = [
            overall(study(many_factors, 8, ["sobol"], seed=seed, second_order=True, output=output))
            for seed in range(12)
        ]
        runs[output] = np.array(found).transpose(1, 0, 2)
    (value, margin), (plain, _) = runs.values()
    for kind in (np.s_[:8], np.s_[8:16], np.s_[16:]):
        assert np.std((value - truth)[:, kind]) < 0.5 * np.std((plain - truth)[:, kind])
        assert 0.88 < np.mean((np.abs(value - truth) <= margin)[:, kind]) < 1


def test_groups_whole_numbers_and_an_idle_input_keep_their_closed_forms(study):
    ranges = {"idle": (0, 1), "a": (0, 2), "n": (1, 3), "b": (0.5, 1.5), "c": (0, 2)}
    idle, a, n, b, c = load_ranges(ranges).parameters
    parameters = [idle, replace(a, group="g"), replace(n, distribution="integer"), replace(b, group="g"), c]
    truth = product_indices(np.array([0, 4 / 3 * 13 / 12 - 1, 1 / 6, 1 / 3]))[:8]
    (value, margin), (_, plain) = (
        overall(study(lambda _, *x: np.prod(x, axis=0), parameters, ["sobol"], samples=4096, output=output))
        for output in (Output("y"), PLAIN)
    )
    np.testing.assert_allclose(value, truth, atol=0.006)
    assert value[0] == value[4] == margin[0] == margin[4] == 0
    assert margin.max() < 0.6 * plain.max()


@pytest.mark.parametrize(
    "model",
    [lambda a, b, c: np.sin(40 * a * b * c), lambda a, b, c: (1 - a * b * c) ** -3.0],
    ids=["no likeness", "a heavy tail"],
)
def test_it_is_left_out_where_it_cannot_be_trusted(study, model):
    found, plain = (overall(study(model, 3, ["sobol"], output=output)) for output in (Output("y"), PLAIN))
    np.testing.assert_allclose(found, plain, atol=1e-12)


def test_failures_leave_the_indices_those_of_the_other_blocks(study):
    def model(*x):
        return np.where(x[0] > 0.98, np.nan, many_factors(*x))

    slopes = SLOPES.copy()
    slopes[0] *= 0.98 / (1 - 0.01 * slopes[0])
    value, margin = overall(study(model, 8, ["sobol"], samples=8192))
    assert (np.abs(value - product_indices(slopes**2 / 12)[:16]) < 1.5 * margin).all()


@settings(max_examples=5)
@given(exponent=st.integers(-200, 200), shift=st.floats(-1e3, 1e3))
def test_units_and_origin_do_not_matter(study, exponent, shift):
    moved = study(lambda *x: (many_factors(*x) + shift) * 10.0**exponent, 8, ["sobol"])
    np.testing.assert_allclose(overall(moved), overall(study(many_factors, 8, ["sobol"])), atol=1e-5)
