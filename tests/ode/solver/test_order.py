"""The order of convergence, measured with steps of one size."""

import numpy as np
import pytest

from uqpipe._ode.solver import rodas

# y = exp(sin t) solves this, which is neither linear nor autonomous.
EQUATION = {"y": "y*cos(t) + k*(exp(2*sin(t)) - y^2)"}


def test_the_method_has_order_five(ode):
    errors = []
    for step in (1 / 50, 1 / 100):
        # A loose tolerance rejects nothing, so max_step sets every step.
        model = ode(EQUATION, {"y": 1}, {"last": "final(y)"}, end=4, rtol=1e-2, atol=1.0, max_step=4 * step)
        errors.append(abs(model.evaluate({"k": 0.5})["last"][0] - np.exp(np.sin(4))))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(5, abs=0.35)


def test_the_interpolant_has_a_local_error_of_order_five(ode):
    errors = []
    for step in (1 / 50, 1 / 100):
        time = {"end": 4, "points": 1001, "rtol": 1e-2, "atol": 1.0, "max_step": 4 * step}
        found = ode(EQUATION, {"y": 1}, {"all": "series(y)"}, **time).evaluate({"k": 0.5})
        errors.append(np.abs(found.iloc[0] - np.exp(np.sin(np.linspace(0, 4, 1001)))).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(5, abs=0.35)


def test_the_method_is_l_stable():
    def growth(z):
        k = []
        for a, c in zip(rodas.A, rodas.C, strict=True):
            k.append((z * (1 + np.dot(a, k)) + np.dot(c, k)) / (1 / rodas.GAMMA - z))
        return 1 + np.dot(rodas.B, k)

    assert max(abs(growth(1j * y)) for y in np.logspace(-2, 6, 400)) <= 1 + 1e-12
    assert abs(growth(-1e9)) < 1e-7


@pytest.mark.parametrize("rtol", [1e-4, 1e-6, 1e-8, 1e-10])
def test_the_error_follows_the_tolerance(ode, rtol):
    model = ode(EQUATION, {"y": 1}, {"all": "series(y)"})
    found = model.evaluate({"k": [0.1, 1, 1e3, 1e6]}, rtol=rtol)
    assert np.abs(found / np.exp(np.sin(np.linspace(0, 10, 101))) - 1).max(axis=None) < 10 * rtol
