import numpy as np
import pytest
from pytest import approx

from uqpipe._inputs.axis import crossings
from uqpipe._ode.equilibria.bifurcation import threshold_bifurcation
from uqpipe._ode.equilibria.diagram import trace_branches
from uqpipe._ode.equilibria.search import find_equilibria

SATURATED = {"beta": 1.5, "gamma": 0.5, "c": 1.5, "k": 20}


def events(diagram, kind):
    return [event.point for branch in diagram.branches for event in branch.events if event.kind == kind]


@pytest.mark.parametrize(("k", "direction"), [(20, "backward"), (1.34, "backward"), (1.33, "forward")])
def test_the_coefficients_of_saturated_treatment(saturated, k, direction):
    found = threshold_bifurcation(saturated, SATURATED | {"k": k})
    assert (found.parameter, found.direction) == ("beta", direction)
    assert (found.value, found.r0, found.b) == approx((2, 1, 1))
    assert found.a == approx(2 * (1.5 * k - 2))


def test_a_coefficient_of_zero_decides_nothing(saturated):
    found = threshold_bifurcation(saturated, SATURATED | {"k": 4 / 3})
    assert (found.direction, found.value) == ("", approx(2))
    assert "higher order" in found.note


def test_the_direction_does_not_depend_on_whether_the_parameter_raises_r0(saturated):
    found = threshold_bifurcation(saturated, SATURATED, ["gamma", "c"])
    assert (found.direction, found.value, found.b) == ("backward", approx(0.75), approx(-2))


@pytest.mark.parametrize("sigma", [0.01, 0.02, 0.1, 0.5, 0.9])
def test_a_leaky_vaccine_is_backward_where_its_quadratic_says(vaccination, sigma):
    gamma, phi, theta = 3.0, 1.0, 0.1
    found = threshold_bifurcation(
        vaccination, {"beta": 5, "gamma": gamma, "phi": phi, "theta": theta, "sigma": sigma}
    )
    beta = gamma * (theta + phi) / (theta + sigma * phi)
    linear_term = sigma * (gamma - beta) + theta + sigma * phi
    assert found.value == approx(beta)
    assert found.direction == ("backward" if linear_term < 0 else "forward")


def test_sir_with_births_is_forward(model):
    sir = model({"I": "b*S*I"}, S=("m - b*S*I - m*S", 0.9), I=("b*S*I - (g + m)*I", 0.1))
    found = threshold_bifurcation(sir, {"b": 3, "g": 1, "m": 0.02})
    assert (found.direction, found.a, found.b) == ("forward", approx(-2 * 1.02**2 / 0.02), approx(1))


def test_a_closed_population_bifurcates_at_its_whole_size(model):
    sis = model({"I": "b*S*I"}, S=("-b*S*I + I", 90), I=("b*S*I - I", 10))
    found = threshold_bifurcation(sis, {"b": 0.1})
    assert (found.direction, found.value, found.a) == ("forward", approx(0.01), approx(-0.02))


@pytest.mark.parametrize("total", ["1", "(S + I + R)"])
def test_a_closed_sir_has_no_direction(model, total):
    new = f"b*S*I/{total}"
    sir = model({"I": new}, S=(f"-{new}", 0.99), I=(f"{new} - I", 0.01), R=("I", 0))
    found = threshold_bifurcation(sir, {"b": 2})
    assert not found.direction
    assert "simple eigenvalue" in found.note


def test_a_parameter_that_cannot_reach_the_threshold(saturated):
    found = threshold_bifurcation(saturated, SATURATED, ["k"])
    assert np.isnan(found.value)
    assert "does not pass through 1 along k" in found.note


def test_the_diagram_has_the_fold_and_the_unstable_branch(saturated):
    diagram = trace_branches(saturated, SATURATED, ["beta"], (0, 4))
    free, endemic = diagram.branches
    infected, beta = endemic.points.T
    assert beta * (1 - infected) == approx(0.5 + 1.5 / (1 + 20 * infected), rel=1e-9)
    # The discriminant of the quadratic in I vanishes at the fold.
    b = np.polynomial.Polynomial([0, 1])
    critical = ((19 * b - 10) ** 2 + 80 * b * (b - 2)).roots().max()
    (fold,) = events(diagram, "fold")
    assert fold == approx([(19 * critical - 10) / (40 * critical), critical], rel=1e-8)
    stability = np.array(endemic.stability)
    assert set(stability[infected < 0.999 * fold[0]]) == {"unstable"}
    assert set(stability[infected > 1.001 * fold[0]]) == {"stable"}
    assert sorted(beta[[0, -1]]) == approx([2, 4], rel=1e-4)
    assert list(free.points[[0, -1], 1]) == [0, 4]
    assert events(diagram, "branch point") == [approx([0, 2])]
    assert not diagram.warnings


def test_the_fold_of_a_leaky_vaccine(vaccination):
    g, phi, theta, s = 3.0, 1.0, 0.1, 0.1
    values = {"beta": 5, "gamma": g, "phi": phi, "theta": theta, "sigma": s}
    b = np.polynomial.Polynomial([0, 1])
    discriminant = (s * (g - b) + theta + s * phi) ** 2 - 4 * s * (g * (theta + phi) - b * (theta + s * phi))
    (fold,) = events(trace_branches(vaccination, values, ["beta"], (1, 30)), "fold")
    assert fold[-1] == approx(discriminant.roots().max(), rel=1e-9)


def test_a_hopf_point(model):
    brusselator = model(x=("a - (b + 1)*x + x^2*y", 1), y=("b*x - x^2*y", 1))
    diagram = trace_branches(brusselator, {"a": 2, "b": 1}, ["b"], (1, 8))
    assert events(diagram, "Hopf") == [approx([2, 2.5, 5])]


def test_a_closed_curve_is_followed_once(model):
    circle = model(x=("1 - (x - 3)^2 - (p - 2)^2", 1))
    diagram = trace_branches(circle, {"p": 2}, ["p"], (0, 4))
    assert len(diagram.branches) == 1
    assert sorted(point[1] for point in events(diagram, "fold")) == approx([1, 3])


def test_hysteresis_has_two_folds(model):
    cubic = model(x=("p - x^3 + 6*x^2 - 9*x", 1))
    diagram = trace_branches(cubic, {"p": 2}, ["p"], (-1, 6))
    assert events(diagram, "fold")[0] == approx([1, 4])
    assert events(diagram, "fold")[1] == approx([3, 0], abs=1e-7)


def test_a_total_that_moves_with_the_parameter(model):
    sis = model({"I": "S*I"}, S=("-S*I + 2*I", "N - 0.5"), I=("S*I - 2*I", 0.5))
    _, endemic = trace_branches(sis, {"N": 3}, ["N"], (1, 5)).branches
    assert endemic.points[:, 1] == approx(endemic.points[:, 2] - 2, abs=1e-9)


def test_crossings_between_and_on_the_points():
    def curve(x):
        return np.where(x > 3.5, np.nan, 1 + (x - 1) * (x - 2.3))

    grid = np.arange(6.0)
    assert crossings(curve, grid, curve(grid)) == approx([1, 2.3])


@pytest.mark.parametrize("treatment", ["where(I > 0, c*I, 0)", "c*max(0, I)", "(I != 0)*c*I"])
def test_a_guard_is_read_from_the_positive_side(model, treatment):
    sis = model({"I": "b*(1 - I)*I"}, I=(f"b*(1 - I)*I - g*I - {treatment}", 0.1))
    values = {"b": 0.3, "g": 0.1, "c": 0.3}
    (free,) = find_equilibria(sis, values).equilibria
    assert (free.stability, free.eigenvalues) == ("stable", approx([-0.1]))
    found = threshold_bifurcation(sis, values)
    assert (found.direction, found.value, found.r0, found.a) == (
        "forward",
        approx(0.4),
        approx(1),
        approx(-0.8),
    )


def test_constant_treatment_leaves_the_disease_free_state_undetermined(model):
    sis = model({"I": "b*(1 - I)*I"}, I=("b*(1 - I)*I - g*I - where(I > 0, c, 0)", 0.1))
    found = find_equilibria(sis, {"b": 1, "g": 0.1, "c": 0.08}).equilibria
    assert [each.states["I"] for each in found] == approx([0, 0.1, 0.8])
    assert [each.stability for each in found] == ["undetermined", "unstable", "stable"]


def test_r0_is_one_where_a_closed_population_bifurcates(model):
    sis = model({"I": "b*S*I"}, S=("-b*S*I + I", 70), I=("b*S*I - I", 30))
    found = threshold_bifurcation(sis, {"b": 0.1})
    assert (found.value, found.r0) == approx((0.01, 1))


@pytest.mark.parametrize(("births", "size"), [("0", "1"), ("2*m*(S + I)", "(S + I)")])
def test_no_direction_where_r0_is_not_taken_at_an_equilibrium(model, births, size):
    new = f"b*S*I/{size}"
    si = model({"I": new}, S=(f"{births} - {new} - m*S", 0.9), I=(f"{new} - I", 0.1))
    found = threshold_bifurcation(si, {"b": 2, "m": 0.01})
    assert (found.value, found.direction) == (approx(1), "")
    assert "not taken at an equilibrium" in found.note
