"""A failed evaluation names its cause, and the equation or output."""

import numpy as np
import pytest

import uqpipe


def reason(model, **values):
    with pytest.warns(uqpipe.UqpipeWarning, match="failed output") as said:
        assert model.evaluate(values).isna().any(axis=None)
    return next(text for each in said if "failed output" in (text := str(each.message)))


@pytest.mark.parametrize(
    ("rate", "initial", "words"),
    [
        ("-k*x*y/(x + y)", 0, "equations.x divides 0 by x + y = 0, which a guard such as where(x + y > 0,"),
        ("k/x", 0, "equations.x divides by x = 0, near t = 0"),
        ("sqrt(k - t)", 1, "equations.x takes the square root of k - t, which is negative, near t = 5"),
        ("-k + x^0.3", 1, "equations.x takes a fractional power of x, which is negative"),
        ("log(x)", "k - 5", "equations.x takes the log of x, which is 0"),
        ("-k/x", 1, "equations.x is singular near t = 0.1"),
        ("-1e50*k/x", 1, "equations.x is singular near t = 1e-51"),
        ("-x", "log(k - 6)", "initial.x takes the log of k - 6, which is negative"),
    ],
)
def test_a_solution_that_stops(ode, rate, initial, words):
    model = ode({"y": "-y", "x": rate}, {"x": initial, "y": 0}, {"last": "final(x + y)"})
    assert words in reason(model, k=5.0)


@pytest.mark.parametrize(
    ("output", "words"),
    [
        ("at(x, 3*k)", "outputs.z asks at() for a time past time.end = 10, so raise time.end"),
        ("at(x, -k)", "outputs.z asks at() for a time that is not 0 or later"),
        ("final(k*y/(y + y^2))", "outputs.z divides 0 by y + y^2 = 0"),
        ("series(k*(1 - x)/t)", "outputs.z divides 0 by t = 0"),
        ("peak(log(k*y))", "outputs.z takes the log of k*y, which is 0"),
        ("integral(k/y)", "outputs.z divides by y = 0"),
        ("k*final(y)/peak(y)", "outputs.z divides 0 by"),
        ("final(x)*sqrt(1 - k)", "outputs.z takes the square root of 1 - k, which is negative"),
        ("exp(200*k)", "outputs.z overflows in exp(200*k)"),
    ],
)
def test_an_output_that_is_undefined(ode, output, words):
    model = ode({"x": "-x", "y": "-y"}, {"x": 1, "y": 0}, {"fine": "final(x)", "z": output})
    assert words in reason(model, k=5.0)


def test_the_guard_that_is_advised_cures_an_empty_group(ode):
    model = ode(
        {"x": "-where(x + y > 0, k*x*y/(x + y), 0)", "y": "-y"}, {"x": 0, "y": 0}, {"last": "final(x)"}
    )
    assert model.evaluate({"k": 5.0})["last"][0] == 0


def test_an_enormous_rate_is_solved(ode, kernel_only):
    found = ode({"x": "k/x"}, {"x": 1}, {"last": "final(x)"}).evaluate({"k": [1, 1e50]})
    np.testing.assert_allclose(found["last"], np.sqrt([21, 2e51]), rtol=1e-5)
