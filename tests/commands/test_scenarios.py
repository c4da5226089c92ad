from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import uqpipe

TWO = '[scenarios.halved]\nbeta = "beta/2"\n[scenarios.capped]\nbeta = 1.2\n'


def by_scenario(study, output):
    return study.table[study.table["output"] == output].set_index("scenario")


def test_statistics_against_closed_forms(decay):
    r0 = by_scenario(uqpipe.scenarios(decay(TWO), samples=2000), "R0")
    assert list(r0.index) == ["reference", "halved", "capped"]
    assert list(r0["baseline"]) == approx([2.2 / 1.5, 1.1 / 1.5, 0.8])
    assert list(r0["change_baseline"]) == approx([0, -1.1 / 1.5, -1 / 1.5])
    expected = {
        "mean": [4 / 3, 2 / 3, 0.8],
        "sd": [2 / 1.5 / 12**0.5, 1 / 1.5 / 12**0.5, 0],
        "q025": [0.7, 0.35, 0.8],
        "q75": [2.5 / 1.5, 1.25 / 1.5, 0.8],
        "p_below_1": [0.25, 1, 1],
        "change_median": [0, -2 / 3, -0.8 / 1.5],
        # Unpaired samples would give some rises under halving.
        "change_q975": [0, -0.35, 0.1],
        "relative_change": [0, -0.5, -0.4],
        "p_best": [0, 0.7, 0.3],
    }
    for column, values in expected.items():
        assert list(r0[column]) == approx(values, abs=2e-3), column
    assert (list(r0["n"]), list(r0["failed"])) == ([2000] * 3, [0] * 3)


def test_series_have_bands_and_ties_share_the_chance(decay):
    curve = by_scenario(uqpipe.scenarios(decay(TWO), samples=500), "curve")
    assert list(curve.loc["halved", "q975"]) == approx(
        np.exp(np.array([0, 0.5, 1]) * (1.475 - 1.5)), rel=3e-3
    )
    assert list(curve[curve["time"] == 0]["p_best"]) == approx([1 / 3] * 3)
    assert curve["p_below_1"].isna().all()


def test_another_reference_a_subset_and_the_highest_as_best(decay):
    study = uqpipe.scenarios(decay(TWO), samples=500, reference="capped", only="halved", maximise="left")
    left = by_scenario(study, "left")
    assert (list(left.index), set(left["best"])) == (["halved", "capped"], {"highest"})
    assert list(left["p_best"]) == approx([0.3, 0.7], abs=0.01)
    assert list(left["change_baseline"]) == approx([np.exp(-0.4) - np.exp(-0.3), 0], rel=1e-5)


def test_lines_of_a_scenario_apply_at_once_and_may_bring_in_a_parameter(decay):
    swapped = '[scenarios.reference]\nbeta = "k"\n[scenarios.swapped]\nbeta = "gamma"\ngamma = "beta"\n'
    r0 = by_scenario(uqpipe.scenarios(decay(swapped, "k,6,,\n"), samples=0), "R0")
    assert list(r0["baseline"]) == approx([4, 1.5 / 2.2])
    assert r0[["median", "p_best"]].isna().all(axis=None)


def test_failures_are_counted_and_withhold_past_one_in_twenty(decay, cli):
    model = decay('[scenarios.bad]\ngamma = "beta - 1.5"\n')
    arguments = ("scenarios", model, "--samples", 200, "--outputs", "R0", "--no-report", "--out", "out")
    done = cli(*arguments)
    assert done.status == 1
    assert "--allow-failures" in done.err
    table = pd.read_csv("out/scenarios.csv")
    assert (list(table["failed"]), list(table["median"].isna())) == ([0, 50], [False, True])
    assert table["p_best"].isna().all()
    failures = pd.read_csv("out/failures.csv")
    assert (set(failures["scenario"]), len(failures)) == ({"bad"}, 50)
    assert (failures["gamma"] < 0).all()

    Path("out/run.json").unlink()
    done = cli(*arguments, "--allow-failures")
    assert done.status == 0
    assert "402 evaluations were already in the folder" in done.err
    bad = pd.read_csv("out/scenarios.csv").iloc[1]
    assert (bad["n"], bad["p_best"], bad["median"]) == (150, 0, approx(2.25 / 0.75, rel=0.02))


@pytest.mark.parametrize(
    ("more", "options", "words"),
    [
        ("", {}, "has no scenario"),
        ("[scenarios.empty]\n", {}, "changes no parameter"),
        (TWO, {"reference": "halfed"}, 'Did you mean "halved"?'),
        (TWO, {"only": "reference"}, "Name another"),
        (TWO, {"maximise": "lefts"}, 'Did you mean "left"?'),
        (TWO, {"samples": -1}, "whole number"),
    ],
)
def test_refusals(decay, more, options, words):
    with pytest.raises(uqpipe.InputError) as refusal:
        uqpipe.scenarios(decay(more), **options)
    assert words in str(refusal.value)


def test_a_scenario_that_leaves_the_trial_samples_is_checked_too(ode):
    more = '[r0]\ninfected = ["I"]\nnew_infections = { I = "0.3*S*I" }\n[scenarios.barren]\nb = 0\nk = 450'
    equations = {"S": "b - 0.01*S - 0.3*S*I", "I": "0.3*S*I - 0.1*I", "x": "k*(t - 5)*x/12.5"}
    model = ode(equations, {"S": 0.99, "I": 0.01, "x": 1}, {"back": "final(x)"}, more=more)
    study = uqpipe.scenarios(model, {"b": 0.01, "k": 1}, samples=0)
    assert any("in some scenarios" in text and "initial state" in text for text in study.warnings)
    assert study.table.query("output == 'back'")["baseline"].tolist() == pytest.approx([1, 1], rel=1e-4)
