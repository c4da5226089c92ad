"""The solver's error is found, and the advice on it is the cure."""

import re
import warnings

import numpy as np
import pytest

import uqpipe


def said(model, how):
    """The value at k = 1, and the warnings on the solver."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if how == "evaluate":
            value = model.evaluate({"k": 1.0})["last"][0]
        else:
            table = {"k": (0.999, 1.001) if how == "run" else 1.0}
            value = uqpipe.run(model, table, samples=16, jobs=1).uncertainty["baseline"][0]
    return value, [text for each in caught if "the solver" in (text := str(each.message)).lower()]


def trough(ode, depth, **time):
    """It falls to exp(−depth) and comes back to k."""
    return ode({"x": f"{depth}*(t - 5)*x/12.5"}, {"x": "k"}, {"last": "final(x)"}, **time)


@pytest.mark.parametrize("how", ["evaluate", "run", "local"])
@pytest.mark.parametrize("rtol", [1e-6, 1e-9, 1e-13])
def test_no_rtol_hides_the_harm_of_an_absolute_tolerance(ode, how, rtol):
    _, (warning,) = said(trough(ode, 100, atol=1e-9, rtol=rtol), how)
    assert "remove time.atol" in warning
    advised = re.search(r"lower rtol to ([\de-]+)", warning)
    value, more = said(trough(ode, 100, rtol=float(advised[1]) if advised else rtol), how)
    assert (value, more) == (pytest.approx(1, rel=1e-3), [])


def test_a_trough_below_the_usual_floor_tightens_the_solver_or_says_how_to(ode):
    assert said(trough(ode, 450), "evaluate") == (pytest.approx(1, rel=1e-4), [])
    _, (warning,) = said(trough(ode, 450, rtol=1e-6), "evaluate")
    assert "lower rtol to 1e-08" in warning
    assert said(trough(ode, 450, rtol=1e-8), "evaluate") == (pytest.approx(1, rel=1e-4), [])


@pytest.mark.parametrize("rtol", [1e-6, 1e-13])
def test_chaos_is_said_to_have_no_cure(ode, rtol):
    lorenz = {"x": "10*(y - x)", "y": "x*(28*k - z) - y", "z": "x*y - 8/3*z"}
    _, (warning,) = said(
        ode(lorenz, dict.fromkeys("xyz", 1), {"last": "final(x)"}, end=60, rtol=rtol), "evaluate"
    )
    assert "does not cure it" in warning


@pytest.mark.parametrize("how", ["evaluate", "run"])
@pytest.mark.parametrize(
    ("output", "wanted"), [("final(x + y)", 1), ("final(x)", np.exp(-600)), ("integral(x > 2)", 0)]
)
def test_a_constant_or_vanished_output_is_no_error(ode, how, output, wanted):
    model = ode({"x": "-60*k*x", "y": "60*k*x"}, {"x": 1, "y": 0}, {"last": output})
    value, found = said(model, how)
    assert value == pytest.approx(wanted, abs=1e-12)
    assert found == []
