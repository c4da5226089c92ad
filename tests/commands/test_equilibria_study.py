import pandas as pd
import pytest
from pytest import approx

import uqpipe

SATURATED = """
[equations]
note = "beta*(1 - note)*note - 0.5*note - 1.5*note/(1 + 20*note)"
[initial]
note = 0.5
[r0]
infected = ["note"]
new_infections = { note = "beta*(1 - note)*note" }
"""
# The greater root of the discriminant, 441·beta² − 540·beta + 100.
FOLD = (540 + (540**2 - 4 * 441 * 100) ** 0.5) / 882


def test_sir_with_births_is_called_forward(cli):
    done = cli("equilibria", "sir", "--no-report")
    assert done.status == 0
    assert "The bifurcation at R0 = 1 is forward" in done.out
    table = pd.read_csv("results/sir-equilibria/equilibria.csv")
    assert list(table["reached"]) == [False, True]
    assert list(table["S"]) == approx([1000, 1000 * (0.1 + 1 / (65 * 365)) / 0.3])
    assert len(pd.read_csv("results/sir-equilibria/eigenvalues.csv")) == 6


def test_the_span_widens_to_show_the_threshold_and_the_fold(write):
    study = uqpipe.equilibria(write("m.toml", SATURATED), {"beta": (3, 4)}, along="beta")
    threshold, fold = study.tables["bifurcations"].itertuples()
    assert (threshold.kind, threshold.direction, threshold.value) == ("threshold", "backward", approx(2))
    assert (fold.kind, fold.R0) == ("fold", approx(FOLD / 2, rel=1e-8))
    assert f"the critical R0 is {FOLD / 2:.6g}" in study.summary[-1]
    branches = study.tables["branches"]
    assert list(branches["R0"]) == approx(list(branches["value"] / 2))
    assert "state.note" in study.table
    axes = study.plot("bifurcation-R0").axes[0]
    lines = {each.get_label(): each for each in [*axes.lines, *axes.collections]}
    assert lines["fold"].get_offsets()[:, 0].tolist() == approx([FOLD / 2])
    assert {"stable", "unstable"} <= set(lines)


def test_a_given_span_is_kept_and_a_fold_beyond_it_is_warned_of(write):
    study = uqpipe.equilibria(write("m.toml", SATURATED), {"beta": (1, 2)}, along="beta=1.5:3")
    values = study.tables["branches"]["value"]
    assert (values.min(), values.max()) == (1.5, 3)
    assert any("a fold may lie beyond" in warning for warning in study.warnings)
    assert any("not enough to eliminate" in sentence for sentence in study.summary)


@pytest.mark.parametrize("rate", ["k", "k + x"])
def test_a_model_with_no_equilibrium(write, cli, rate):
    write("m.csv", "parameter,baseline\nk,1\n")
    write("m.toml", f'ranges = "m.csv"\n[equations]\nx = "{rate}"\n[initial]\nx = 1\n')
    done = cli("equilibria", "m.toml", "--along", "k")
    assert (done.status, "found no non-negative equilibrium" in done.out) == (0, True)


def test_refusals(cli):
    assert "has no [equations]" in cli("equilibria", "ishigami").err
    assert 'Did you mean "beta"?' in cli("equilibria", "sir", "--along", "bet").err
    with pytest.raises(uqpipe.InputError, match="needs a model file"):
        uqpipe.equilibria(lambda x: x, {"x": (0, 1)})
