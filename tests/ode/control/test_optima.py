"""Optima against closed forms, and against values from CasADi's collocation and a forward-backward sweep."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy import cosh, e, exp, log, sinh, tanh
from pytest import approx
from scipy.integrate import solve_ivp

import uqpipe

LEAVES = 0.8003213597
CLOSED_FORMS = {
    "regulator": (
        "-u",
        [-10, 10],
        "integral((x^2 + u^2)/2)",
        2,
        tanh(2) / 2,
        lambda t: sinh(2 - t) / cosh(2),
    ),
    "vast bounds": (
        "-u",
        [0, 1e6],
        "integral((x^2 + u^2)/2)",
        2,
        tanh(2) / 2,
        lambda t: sinh(2 - t) / cosh(2),
    ),
    "bounded": (
        *("-u", [0, 0.5], "integral((x^2 + u^2)/2)", 2, 0.5113911626),
        lambda t: np.minimum(0.5, (1 - LEAVES / 2) * sinh(2 - t) / cosh(2 - LEAVES)),
    ),
    "Hager": (
        *("x/2 + u", [-5, 5], "integral(x^2 + u^2/2)", 1, (e**3 - 1) / (e**3 + 2)),
        lambda t: 2 * (exp(3 * t) - e**3) / (exp(1.5 * t) * (2 + e**3)),
    ),
    "terminal cost": (
        *("x + u", [-100, 100], "final(x)^2 + integral(u^2)", 1, 1 + tanh(1)),
        lambda t: -(1 + tanh(1)) * exp(-t),
    ),
    # Every start has an objective above 1e9, which must not set the scale of the errors.
    "unstable": (
        *("x + u", [-5, 5], "integral(x^2 + u^2)", 12, 1 + 2**0.5),
        lambda t: -(1 + 2**0.5) * exp(-(2**0.5) * t),
    ),
    "square of an integral": ("-u", [0, 2], "final(x) + integral(u^2)^2/4", 1, 1 / 4, np.ones_like),
}


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_closed_forms(name, optimum):
    rate, bounds, minimise, end, objective, control = CLOSED_FORMS[name]
    study, times = optimum({"x": rate}, {"x": 1}, {"u": bounds}, minimise, end), np.linspace(0, end, 200)
    assert study.objective == approx(objective, rel=1e-6)
    assert study.at("u", times) == approx(control(times), abs=3e-3)


@settings(max_examples=5, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.integers(0, 10**6))
def test_a_linear_quadratic_problem_has_the_value_and_the_adjoints_of_riccati(optimum, seed):
    random = np.random.default_rng(seed)
    a, b, start = (random.uniform(-1, 1, shape).round(2) for shape in ((2, 2), (2, 2), 2))
    rates = {x: f"{a[k, 0]}*x + {a[k, 1]}*y + {b[k, 0]}*u + {b[k, 1]}*v" for k, x in enumerate("xy")}
    bounds, minimise = {"u": [-30, 30], "v": [-20, 40]}, "integral(x^2 + y^2 + u^2 + v^2) + final(x^2 + y^2)"
    study = optimum(rates, dict(zip("xy", start, strict=True)), bounds, minimise, 3)

    def riccati(_, flat):
        p = flat.reshape(2, 2)
        return (a.T @ p + p @ a - p @ b @ b.T @ p + np.eye(2)).ravel()

    p = solve_ivp(riccati, (0, 3), np.eye(2).ravel(), rtol=1e-11, atol=1e-12).y[:, -1].reshape(2, 2)
    assert study.objective == approx(start @ p @ start, rel=1e-6)
    assert list(study.tables["adjoints"].iloc[0][["x", "y"]]) == approx(2 * p @ start, rel=1e-4, abs=1e-5)


@pytest.mark.parametrize(
    ("c", "objectives", "cases", "controls"),
    [
        (0.001, [46.47205869, 24.18567472], 140.186, [0.9, 0.9, 0.70358, 0.45626, 0.24452, 0.10321]),
        (0.0001, [13.45166317, 13.39672794], 13.62333, [0.19002, 0.133, 0.08498, 0.01762, 0.00097, 0.00004]),
    ],
)
def test_seir_vaccination(c, objectives, cases, controls, optimum):
    rates = {"S": "0.525*(S + E + I + R) - 0.5*S - c*S*I - u*S", "E": "c*S*I - E", "I": "0.5*E - 0.8*I"}
    rates["R"], initial = "0.1*I - 0.5*R + u*S", {"S": 1000, "E": 100, "I": 50, "R": 15}
    more = '[outputs]\ncases = "integral(c*S*I)"'
    study = optimum(rates, initial, {"u": [0, 0.9]}, "integral(0.1*I + u^2)", 20, more, set={"c": c})
    assert list(study.table["objective"]) == approx(objectives, rel=1e-6)
    assert study.table["cases"][1] == approx(cases, rel=1e-4)
    assert study.at("u", [0, 1, 2, 5, 10, 15]) == approx(controls, abs=1e-3)


def test_bang_bang_vaccination(optimum, sir):
    rates = {"S": "-0.5*S*I - u*S", "I": "0.5*S*I - 0.2*I"}
    study = optimum(rates, sir[1], {"u": [0, 0.1]}, "integral(I + 0.5*u)", 60)
    assert list(study.table["objective"]) == approx([4.46402705, 1.17915615], rel=1e-6)
    assert list(study.arcs["kind"]) == ["upper", "lower"]
    assert study.arcs["end"][0] == approx(11.36370, abs=0.01)
    assert list(study.at("u", [0, 11.3, 11.4, 60])) == [0.1, 0.1, 0, 0]
    assert study.at("S", 60) == approx(0.2341236, rel=1e-4)


@pytest.mark.parametrize(
    "infection", ["(1 - u)*0.5*S*I", "where(I > 0, (1 - u)*0.5*S*max(I, 0), 0)"], ids=["plain", "guarded"]
)
def test_bang_bang_distancing(infection, optimum, sir):
    rates = {"S": f"-{infection}", "I": f"{infection} - 0.2*I"}
    study = optimum(rates, sir[1], {"u": [0, 0.4]}, "integral(I + 0.05*u)", 100)
    assert list(study.table["objective"]) == approx([4.47051088, 4.24299631], rel=1e-6)
    assert list(study.arcs["kind"]) == ["lower", "upper", "lower"]
    assert list(study.arcs["end"]) == approx([10.67947, 38.97680, 100], abs=0.01)


def test_a_fishery_rests_on_its_singular_arc_without_ringing(optimum):
    study = optimum({"x": "x*(1 - x) - u*x"}, {"x": 0.2}, {"u": [0, 1]}, "-integral(u*x)", 10)
    assert study.objective == approx(-(8 - log(4)) / 4 - log(2), rel=1e-6)
    assert list(study.arcs["kind"]) == ["lower", "singular", "upper"]
    assert list(study.arcs["end"]) == approx([log(4), 8, 10], abs=0.03)
    assert study.at("u", np.linspace(1.5, 7.9, 2000)) == approx(0.5, abs=0.01)


# By multiple shooting in CasADi on 400 and 800 constant intervals, extrapolated.
@pytest.mark.parametrize(
    ("rate", "minimise", "more", "objective"),
    [
        (
            "0.5",
            "integral(I + 0.3*u^2) + 20*at(I, 30) + integral(I, 40, 50)",
            '[[events]]\nat = 0\nevery = 20\nset = { S = "0.9*S", I = "I + 0.001" }',
            4.8924722,
        ),
        (
            "b(t - 1000)",
            "integral(I + 0.3*u^2)",
            '[time]\nstart = 1000\nend = 1001\n[data."b(t)"]\ntimes = [0, 10, 25, 40]\n'
            'values = [0.5, 0.2, 0.7, 0.4]\nbetween = "steps"',
            4.1349717,
        ),
        ("0.5", "integral(1000*max(I - 0.1, 0)^2 + u^2)", "", 2.3688054),
    ],
    ids=["pulses and a window", "data in steps and a late start", "a soft limit"],
)
def test_the_rest_of_the_language(rate, minimise, more, objective, optimum, sir):
    rates = {state: text.replace("0.5", rate) for state, text in sir[0].items()}
    study = optimum(rates, sir[1], {"u": [0, 0.8]}, minimise, 1100 if "start" in more else 100, more)
    assert study.objective == approx(objective, rel=1e-6)


def test_the_time_at_which_a_test_flips_is_optimised_too(optimum):
    # The cost is 1/u + u for a steady u, and no derivative of the rates shows the first term.
    study = optimum({"x": "u"}, {"x": 0}, {"u": [0, 3]}, "integral((x < 1) + u^2)", 3)
    assert study.objective == approx(2, rel=1e-4)
    assert study.at("u", [0.1, 0.9, 1.1, 2.9]) == approx([1, 1, 0, 0], abs=0.01)


def test_a_concave_cost_is_not_left_in_the_minimum_that_it_starts_in(optimum):
    # Full effort gains 2 - t and costs 1, so it pays until t = 1.
    study = optimum({"x": "-u"}, {"x": 0}, {"u": [0, 1]}, "integral(x + u*(2 - u))", 2)
    assert study.objective == approx(-0.5, rel=1e-5)
    assert list(study.arcs["end"]) == approx([1, 2], abs=0.01)


def test_the_better_of_two_optima_is_given_with_a_warning(optimum):
    minimise = "10*final((x^2 - 1)^2) + 0.3*final(x) + integral(u^2)"
    study, u = optimum({"x": "u"}, {"x": 0}, {"u": [-2, 2]}, minimise, 1), np.linspace(-2, 2, 400_001)
    assert study.objective == approx((10 * (u**2 - 1) ** 2 + 0.3 * u + u**2).min(), rel=1e-7)
    assert any("several local optima" in text for text in study.warnings)


def test_an_objective_that_a_bound_makes_0(optimum, sir):
    study = optimum(*sir, {"u": [0, 1]}, "integral((1 - u)*0.5*S*I)", 50)
    assert (study.objective, list(study.arcs["kind"])) == (0, ["upper"])


def test_a_state_that_only_a_resting_control_fills_changes_nothing(optimum, sir):
    rates = {"S": sir[0]["S"] + " - v*S", "I": sir[0]["I"] + " + 50*V*I", "V": "v*S - 50*V*I + 0.5*V"}
    bounds, minimise = {"u": [0, 0.4], "v": [0, 1]}, "integral(I + 0.05*u)"
    study = optimum(rates, sir[1] | {"V": 0}, bounds, minimise, 100, strategies="u")
    assert study.objective == approx(4.24299631, rel=1e-6)


def test_the_objective_is_what_scipy_makes_of_the_schedule_in_a_stiff_model(optimum):
    rates = {"s": "1 - 15*(1 - u)*s*v - s", "i": "15*(1 - u)*s*v - 1.4*i", "v": "(110*(1 - v)*i - v)/0.001"}
    study = optimum(rates, {"s": 0.5, "i": 0.5, "v": 0.1}, {"u": [0, 0.95]}, "integral(i + u^2/4)", 3)

    def objective(control):
        def moves(t, x):
            (s, i, v, _), u = x, control(t)
            new = 15 * (1 - u) * s * v
            return 1 - new - s, new - 1.4 * i, (110 * (1 - v) * i - v) / 0.001, i + u**2 / 4

        return solve_ivp(moves, (0, 3), [0.5, 0.5, 0.1, 0], "LSODA", rtol=1e-9, atol=1e-11).y[3, -1]

    assert objective(lambda t: study.at("u", t)) == approx(study.objective, rel=1e-6)
    for nudge in (-0.02, 0.02):
        assert objective(lambda t, x=nudge: np.clip(study.at("u", t) + x, 0, 0.95)) > study.objective


def test_each_element_of_an_indexed_control_has_its_own_schedule(optimum):
    more, table = '[index]\ni = ["a", "b"]', {"top[a]": 0.5, "top[b]": 10, "w[i]": 1}
    minimise = "integral(sum(x[i]^2 + w[i]*u[i]^2, i))/2"
    study = optimum(
        {"x[i]": "-u[i]"},
        {"x[i]": 1},
        {"u[i]": [0, "top[i]"]},
        minimise,
        2,
        more,
        ranges=table,
        strategies="all",
    )
    expected = {"none": 2, "u_a": 1.5113911626, "u_b": 1.48201379, "u_a+u_b": 0.9934049526}
    assert study.table.set_index("strategy")["objective"].to_dict() == approx(expected, rel=1e-6)


def test_a_problem_with_no_optimum_is_not_called_converged(problem, monkeypatch):
    # Ever faster switching brings the objective ever nearer to 0.
    monkeypatch.setattr("uqpipe._ode.control.search._MOST_INTERVALS", 100)
    study = uqpipe.control(problem({"x": "u"}, {"x": 0}, {"u": [-1, 1]}, "integral(x^2 + 1 - u^2)", 1))
    assert (study.withheld, list(study.table["converged"])) == (("u",), [True, False])
    assert "did not converge" in study.warnings[0]
    assert "no strategy is called the best" in study.summary[0]


def test_solving_again_catches_a_search_that_was_misled(problem, sir, monkeypatch):
    from uqpipe._ode.control import problem as module

    exact = module.smoothed
    monkeypatch.setattr(module, "smoothed", lambda x, *more: exact([x[0] * 1.01, *x[1:]], *more))
    study = uqpipe.control(problem(*sir, {"u": [0, 0.8]}, "integral(I + 0.3*u^2)", 60))
    assert study.withheld == ("u",)
    assert "solving the model again moves the objective" in study.warnings[0]


def test_an_objective_that_is_a_small_difference_has_its_margin_in_a_warning(optimum):
    study = optimum({"x": "-u"}, {"x": 1}, {"u": [0, 10]}, "integral((x^2 + u^2)/2) - 0.48201379", 2)
    margin = float(study.warnings[0].partition("within ")[2].partition(". ")[0])
    assert abs(study.objective - (tanh(2) / 2 - 0.48201379)) < 3 * margin < 1e-8


def test_adjoints_that_overflow_prove_nothing(problem):
    # y stays at 0, but on so fine a mesh the least of it would grow past the largest float.
    rates, initial, more = (
        {"x": "-u + y", "y": "400*y"},
        {"x": 1, "y": 0},
        "[time]\nend = 2\nmax_step = 0.005",
    )
    study = uqpipe.control(problem(rates, initial, {"u": [0, 10]}, "integral((x^2 + u^2)/2)", 2, more))
    assert (study.withheld, "the adjoints overflow" in study.warnings[0]) == (("u",), True)
