"""Equilibria on a threshold, against Filippov's closed forms."""

import numpy as np
import pytest
from pytest import approx

from uqpipe._ode.equilibria.diagram import trace_branches
from uqpipe._ode.equilibria.search import find_equilibria

VALUES = {"beta": 0.4, "gamma": 0.1, "mu": 0.02, "N": 1}
POLICIES = ["where(I > 0.05*N, 0.1, 1)", "((I/N <= 0.05) + 0.1*(I > 0.05*N))", "(1 - 0.9*(20*I >= N))"]


def sir(model, contact):
    new = f"beta*{contact}*S*I/N"
    return model(
        {"I": new},
        S=(f"mu*(I + R) - {new}", "0.99*N"),
        I=(f"{new} - (gamma + mu)*I", "0.01*N"),
        R=("gamma*I - mu*R", 0),
    )


@pytest.mark.parametrize("size", [1, 1e8])
@pytest.mark.parametrize("contact", POLICIES)
def test_a_policy_holds_prevalence_at_its_threshold(model, contact, size):
    found = find_equilibria(sir(model, contact), VALUES | {"N": size}, follow=True)
    free, held = found.equilibria
    assert (free.on_threshold, held.on_threshold, found.warnings) == (False, True, ())
    assert (held.kind, held.stability, held.reached) == ("endemic", "stable", True)
    assert held.states == approx({"S": 0.7 * size, "I": 0.05 * size, "R": 0.25 * size}, rel=1e-9)
    assert held.eigenvalues == approx([-0.02])


def test_a_threshold_that_is_never_reached_adds_nothing(model):
    found = find_equilibria(sir(model, "where(I > 0.5, 0.1, 1)"), VALUES).equilibria
    assert [each.on_threshold for each in found] == [False, False]


def test_doses_keep_the_susceptible_at_zero(model):
    doses = model(S=("2 - where(S > 0, 5, 0) - 0.1*S", 100), V=("where(S > 0, 5, 0) - 0.1*V", 0))
    (held,) = find_equilibria(doses, {}, follow=True).equilibria
    assert (held.states, held.stability, held.reached) == (approx({"S": 0, "V": 20}), "stable", True)


def test_a_threshold_that_both_sides_leave_is_unstable(model):
    found = find_equilibria(model(x=("where(x > 2, 5, 1) - x", 1)), {}).equilibria
    assert {round(each.states["x"], 9): each.stability for each in found} == {
        1: "stable",
        2: "unstable",
        5: "stable",
    }


def test_a_switch_that_acts_through_a_stage_is_found_but_not_judged(model):
    staged = model(x=("where(y > 1, 0.5, 3) - x", 1), y=("x - y", 0))
    (held,) = find_equilibria(staged, {}).equilibria
    assert (held.states, held.stability) == (approx({"x": 1, "y": 1}), "undetermined")


def test_a_rest_on_two_thresholds_is_warned_of(model):
    both = model(x=("where(x > 1, 0, 3) - x", 0), y=("where(y > 2, 0, 3) - y", 0))
    assert "several thresholds" in find_equilibria(both, {}, follow=True).warnings[0]


def test_the_diagram_has_the_flat_part_between_the_two_regimes(model):
    diagram = trace_branches(sir(model, POLICIES[0]), VALUES, ["beta"], (0.05, 2.5))
    (flat,) = (each for each in diagram.branches if np.allclose(each.points[:, 1], 0.05))
    assert set(flat.stability) == {"stable"}
    assert sorted(flat.points[[0, -1], -1]) == approx([0.12 / 0.7, 1.2 / 0.7], rel=1e-3)
