import numpy as np
import pytest
from pytest import approx

import uqpipe


def test_a_curve_and_both_crossings(decay):
    study = uqpipe.sweep(decay(), vary="gamma=0.5:4", points=15, samples=1000, level=0.9)
    assert list(study.table["output"].unique()) == ["R0", "left"]
    r0, left = (rows for _, rows in study.table.groupby("output"))
    gamma = np.linspace(0.5, 4, 15)
    assert list(r0["gamma"]) == list(gamma)
    assert list(r0["baseline"]) == approx(2.2 / gamma)
    assert list(r0["p_below_1"]) == approx(np.clip((gamma - 1) / 2, 0, 1), abs=2e-3)
    assert list(left["q975"]) == approx(np.exp(2.95 - gamma), rel=5e-3)
    baseline, chance = study.tables["crossings"].itertuples()
    assert (baseline.criterion, baseline.value, baseline.holds) == ("R0 = 1", approx(2.2, rel=1e-10), "above")
    margin = 2 * 1.96 * np.sqrt(0.09 / 1000)
    assert (chance.low, chance.value, chance.high) == approx((2.8 - margin, 2.8, 2.8 + margin), abs=3e-3)
    assert (chance.level, chance.holds) == (0.9, "above")


def test_two_crossings_and_one_on_a_point():
    def hump(x, u):
        return {"R0": u * x * (4 - x) / 3}

    study = uqpipe.sweep(
        hump, {"x": (0, 3.5), "u": (0.5, 1.5)}, vary="x", points=8, samples=400, level=0.5, jobs=1
    )
    table = study.tables["crossings"]
    assert list(table["value"]) == approx([1, 3, 1, 3], abs=0.01)
    assert list(table["holds"]) == ["below", "above"] * 2
    assert ((table["low"] < table["value"]) & (table["value"] < table["high"]))[2:].all()


@pytest.mark.parametrize(
    ("span", "first", "second"),
    [
        ("0.5:2", "never falls below 1: its least is 1.1, at gamma = 2", "never reaches 0.95"),
        ("3:4", "stays below 1", "never falls below 0.95"),
    ],
)
def test_no_crossing_is_said(decay, span, first, second):
    study = uqpipe.sweep(decay(), vary=f"gamma={span}", points=3, samples=50, outputs="R0")
    assert study.tables["crossings"].empty
    assert first in study.summary[0]
    assert second in study.summary[1]


def test_parameters_that_move_together_leave_nothing_to_sample(decay):
    table = uqpipe.sweep(decay(), vary="gamma = beta", points=3).table
    assert list(table["gamma=beta"][:3]) == [1, 2, 3]
    assert list(table["baseline"]) == approx([1] * 6)
    assert not table["n"].any()


def test_two_axes_give_the_line_on_which_r0_is_1(decay):
    study = uqpipe.sweep(decay(), vary=["beta", "gamma=0.7:2.7"], points=5, outputs="R0")
    assert list(study.table["baseline"]) == approx(list(study.table["beta"] / study.table["gamma"]))
    line = study.tables["crossings"]
    assert list(line["value"]) == list(map(approx, line["second_value"])) == approx([1.2, 1.7, 2.2, 2.7])
    drawn = np.vstack([path.vertices for path in study.plot().axes[0].collections[1].get_paths()])
    assert drawn[:, 0] == approx(drawn[:, 1], abs=0.1)


def test_points_where_samples_fail_are_withheld_and_the_rest_kept(decay):
    model = decay('root = "sqrt(beta - gamma)"\n')
    options = {"vary": "gamma=1:2", "points": 3, "samples": 100, "outputs": "root"}
    study = uqpipe.sweep(model, **options)
    assert study.withheld == ("root",)
    assert list(study.table["failed"]) == [0, 25, 50]
    assert list(study.table["mean"].isna()) == [False, True, True]
    assert len(study.tables["failures"]) == 75
    allowed = uqpipe.sweep(model, allow_failures=True, **options)
    assert list(allowed.table["mean"]) == approx(2 / 3 * np.sqrt([2, 1.5, 1]), rel=0.01)


@pytest.mark.parametrize(
    ("rates", "reason"),
    [
        ('x = "1 - (k + 1)*x + x^2*y"\ny = "k*x - x^2*y"', "oscillating|does not attract"),
        ('x = "1 + (k - 2)*x"\ny = "0"', "without bound|blows up"),
    ],
)
def test_a_steady_value_ends_with_a_reason_where_nothing_settles(write, rates, reason):
    text = f'[equations]\n{rates}\n[initial]\nx = 2\ny = 1\n[outputs]\nlevel = "steady(x)"\n'
    study = uqpipe.sweep(write("m.toml", text), {"k": (1, 3)}, vary="k", points=2)
    assert list(study.table["baseline"]) == approx([1, np.nan], nan_ok=True)
    assert list(study.tables["failures"]["reason"].str.contains(reason)) == [True]


def test_the_grid_follows_the_distribution(write):
    write("t.csv", "parameter,baseline,low,high,distribution\nx,1,0.01,100,loguniform\nmean,2,1,4,integer\n")
    model = write("m.toml", 'ranges = "t.csv"\n[equations]\nI = "(x*mean - 2.5)*I"\n[initial]\nI = 1\n')
    model.write_text(model.read_text() + '[r0]\ninfected = ["I"]\nnew_infections = { I = "x*mean*I" }\n')
    assert list(uqpipe.sweep(model, vary="x", points=5, samples=0).table["x"]) == [0.01, 0.1, 1, 10, 100]
    whole = uqpipe.sweep(model, vary="mean", samples=0)
    assert list(whole.table["in.mean"]) == [1, 2, 3, 4]
    assert list(whole.tables["crossings"]["value"]) == [2]
    coarse = uqpipe.sweep(model, vary="mean=0:1000", set={"x": 0.007}, points=3)
    assert list(coarse.tables["crossings"]["value"]) == [357]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"vary": "bta"}, 'Did you mean "beta"?'),
        ({"vary": "beta=2"}, "NAME=LOW:HIGH"),
        ({"vary": "beta=2:1"}, "does not rise"),
        ({"vary": "beta=1:2:3"}, "more than two ends"),
        ({"vary": "beta=1:x"}, "beta=1:x"),
        ({"vary": 3}, "takes text"),
        ({"vary": []}, "one or two axes"),
        ({"vary": ["beta", "gamma=beta"]}, "on both axes"),
        ({"vary": "gamma", "set": {"gamma": 0}}, "baseline of 0"),
        ({"vary": "beta", "points": 1}, "from 2"),
        ({"vary": "beta", "level": 95}, "such as 0.95"),
        ({"vary": "beta", "outputs": "curve"}, "is a series"),
    ],
)
def test_refusals(decay, options, words):
    with pytest.raises(uqpipe.InputError) as refusal:
        uqpipe.sweep(decay(), **options)
    assert words in str(refusal.value)


def test_an_axis_on_which_another_rule_gives_r0_is_warned_of(ode):
    r0 = '[r0]\ninfected = ["I"]\nnew_infections = { I = "S*I" }'
    model = ode({"S": "max(1 - k, 0) - S*I - 2*S", "I": "S*I - I"}, {"S": 2, "I": 1}, {}, more=r0)
    study = uqpipe.sweep(model, {"k": 0.5}, vary="k=0:1.5", samples=0)
    assert any("in part of the sweep, F·V⁻¹ falls to 0" in text for text in study.warnings)
    assert "R0 jumps across 1 at k = 1," in study.summary[0]
