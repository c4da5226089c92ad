import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from pytest import approx

from uqpipe._commands.setup import prepare
from uqpipe._ode.equilibria.search import find_equilibria


def described(definition, follow=False, **values):
    found = find_equilibria(definition, values, follow=follow).equilibria
    return [(each.kind, each.stability, list(each.states.values())) for each in found]


@pytest.mark.parametrize("size", [1e-6, 1, 1e9])
def test_sir_with_births_at_any_size(model, size):
    sir = model(
        {"I": "beta*S*I/N"},
        S=("mu*N - beta*S*I/N - mu*S", "0.99*N"),
        I=("beta*S*I/N - (gamma + mu)*I", "0.01*N"),
        R=("gamma*I - mu*R", 0),
    )
    beta, gamma, mu = 0.5, 0.1, 4e-5
    r0 = beta / (gamma + mu)
    free, endemic = find_equilibria(sir, {"beta": beta, "gamma": gamma, "mu": mu, "N": size}).equilibria
    assert (free.stability, free.states) == ("unstable", approx({"S": size, "I": 0, "R": 0}, abs=0, rel=1e-9))
    assert endemic.stability == "stable"
    assert endemic.states["I"] == approx(size * mu * (r0 - 1) / beta, rel=1e-9, abs=0)
    exact = [-mu, *np.roots([1, mu * r0, mu * (gamma + mu) * (r0 - 1)])]
    assert np.sort_complex(endemic.eigenvalues) == approx(np.sort_complex(exact), rel=1e-7)


@pytest.mark.parametrize("beta", [0.5, 1.2, 1.5, 1.999, 2.001, 30])
def test_every_root_of_a_backward_bifurcation(saturated, beta):
    gamma, c, k = 0.5, 1.5, 20
    roots = np.roots([-beta * k, beta * k - beta - gamma * k, beta - gamma - c])
    exact = sorted(root.real for root in roots if not root.imag and root > 0)
    found = described(saturated, beta=beta, gamma=gamma, c=c, k=k)
    assert [states[0] for _, _, states in found] == approx([0, *exact], rel=1e-8)
    assert [stability for _, stability, _ in found] == ["stable", "unstable", "stable"][-len(found) :]


BEDNETS = prepare("malaria-bednets")


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.floats(-4, 0))
def test_the_bed_net_model_agrees_with_its_quadratic(seed, log_death):
    random = np.random.default_rng(seed)
    v = {row.name: float(row.ppf(random.uniform())) for row in BEDNETS.ranges.parameters}
    v["delta_h"] = 10**log_death
    u1, u2, u3 = (v[c] * v[a] / (1 + v[a]) for c, a in zip("bpq", ("A1", "A2", "A3"), strict=True))
    eps = 2 * v["eps_max"] - (v["eps_max"] - v["eps_min"]) * (u1 + u2)
    death, tau = v["mu_m"] * (2 + u1 + u2), v["tau_h"] * (1 + u3)
    born = v["phi"] * (v["pi_max"] - (v["pi_max"] - v["pi_min"]) * u2) / (v["phi"] + v["mu_m"] * (1 + u2))
    # Every human class is linear in Ih, and the balance of Eh is then a quadratic in it.
    ih = np.polynomial.Polynomial([0, 1])
    eh = (tau + v["mu_h"] + v["delta_h"]) / v["sigma_h"] * ih
    nh = (v["pi_h"] - v["delta_h"] * ih) / v["mu_h"]
    sh = nh - eh - ih - tau / (v["mu_h"] + v["omega"]) * ih
    force = v["beta_mh"] * eps * (v["eta"] * eh + ih)
    gain = v["beta_hm"] * eps * born * v["sigma_m"] / (death * (v["sigma_m"] + death)) * (force // ih) * sh
    loss = (v["mu_h"] + v["sigma_h"]) * (eh // ih) * nh * (force + death * nh)
    roots = (gain - loss).roots()
    assume(abs(roots[0] - roots[1]) > 1e-4 * abs(roots[0]))
    exact = [root.real for root in roots if not root.imag and root > 0 and sh(root) > 0]
    found = find_equilibria(BEDNETS.model._definition, v).equilibria
    assert sorted(each.states["Ih"] for each in found) == approx([0, *exact], rel=1e-6)


def test_equilibria_on_every_face(model):
    rivals = model(x=("x*(3 - x - 2*y)", 1), y=("y*(2 - x - y)", 2))
    assert sorted(described(rivals), key=lambda each: np.round(each[2], 6).tolist()) == [
        ("boundary", "unstable", [0, 0]),
        ("boundary", "stable", approx([0, 2])),
        ("interior", "unstable", approx([1, 1])),
        ("boundary", "stable", approx([3, 0])),
    ]


def test_a_pair_that_lives_only_together_is_found_beside_an_absent_third(model):
    pair = model(x=("x*(y - 2)", 1), y=("y*(x - 3)", 1), z=("z*(1 - z)", 1))
    assert approx([3, 2, 0]) in [states for _, _, states in described(pair)]


def test_states_downstream_of_infection_add_no_faces(model):
    classes = {f"x{k}": (f"I - x{k}", 0) for k in range(12)}
    found = find_equilibria(model({"I": "2*I"}, I=("2*I*(1 - I) - I", 0.1), **classes), {})
    assert [each.states["x11"] for each in found.equilibria] == approx([0, 0.5])
    assert not found.warnings


def test_each_strain_has_its_own_equilibrium(model):
    strains = model(
        {"I": "2*S*I", "J": "4*S*J"},
        S=("1 - 2*S*I - 4*S*J - S", 1),
        I=("2*S*I - I", 0.1),
        J=("4*S*J - J", 0.1),
    )
    assert described(strains) == [
        ("disease-free", "unstable", approx([1, 0, 0])),
        ("endemic", "unstable", approx([0.5, 0.5, 0])),
        ("endemic", "stable", approx([0.25, 0, 0.75])),
    ]


def test_a_conserved_total_keeps_its_initial_value_and_counters_are_left_out(model):
    sis = model(
        {"I": "b*S*I"}, S=("-b*S*I + g*I", 990), I=("b*S*I - g*I", 10), C=("b*S*I", 0), total=("C", 0)
    )
    found = find_equilibria(sis, {"b": 4e-4, "g": 0.1}, follow=True)
    free, endemic = found.equilibria
    assert (free.states, free.eigenvalues) == (approx({"S": 1000, "I": 0}), approx([0.3]))
    assert (endemic.states, endemic.eigenvalues) == (approx({"S": 250, "I": 750}), approx([-0.3]))
    assert (free.reached, endemic.reached) == (False, True)
    assert "C, total" in found.notices[0]
    assert "S + I never changes, so it is held at its initial value of 1000" in found.notices[1]


def test_a_slow_leak_is_not_taken_for_conservation(model):
    leaky = model(x=("1e-9 - x + y", 1), y=("x - y - 1e-9*y/7", 1))
    found = find_equilibria(leaky, {})
    assert not found.notices
    assert found.equilibria[0].stability == "stable"
    assert [each.states["y"] for each in found.equilibria] == approx([7], rel=1e-5)


@pytest.mark.parametrize("total", ["1000", "(S + I + R)"])
def test_a_closed_sir_has_a_continuum_that_is_shown_by_its_final_size(model, total):
    new = f"0.3*S*I/{total}"
    sir = model({"I": new}, S=(f"-{new}", 990), I=(f"{new} - 0.1*I", 10), R=("0.1*I", 0))
    found = find_equilibria(sir, {}, follow=True).equilibria
    assert all(each.kind == "disease-free" and each.stability != "stable" for each in found)
    (final,) = [each for each in found if each.in_continuum]
    assert (final.reached, final.stability) == (True, "non-hyperbolic")
    assert np.log(990 / final.states["S"]) == approx(3 * (1 - final.states["S"] / 1000), rel=1e-6)


def test_a_centre_is_non_hyperbolic(model):
    cycle = model(x=("x*(2 - y)", 1), y=("y*(x - 3)", 1))
    assert described(cycle, follow=True)[-1] == ("interior", "non-hyperbolic", approx([3, 2]))


def test_at_the_threshold_itself_there_is_one_non_hyperbolic_equilibrium(saturated):
    assert described(saturated, beta=2, gamma=0.5, c=1.5, k=0) == [("disease-free", "non-hyperbolic", [0])]


def test_a_double_root_is_found_once(model):
    assert described(model(x=("x*(4*x - x^2 - 4)", 1)))[1:] == [
        ("interior", "non-hyperbolic", approx([2], rel=1e-4))
    ]


def test_extinction_under_standard_incidence_is_undetermined(model):
    new = "2*S*I/(S + I)"
    logistic = model({"I": new}, S=(f"S*(1 - S) - {new}", 1), I=(f"{new} - 3*I", 0.1))
    assert described(logistic) == [
        ("disease-free", "undetermined", [0, 0]),
        ("disease-free", "stable", approx([1, 0])),
    ]


@pytest.mark.parametrize(
    ("rate", "root"),
    [
        ("x*log(50/x)", 50),
        ("max(0, 7 - x) - x", 3.5),
        ("where(x > 2, 10 - x, 1)", 10),
        ("exp(-x) - 0.01", np.log(100)),
        ("tanh(3 - x)", 3),
        ("(5 - x)/(x - 100)", 5),
        ("1 - abs(x - 1)*x^2/4", 2),
        ("sqrt(x)*(16 - x^4)", 2),
    ],
)
def test_every_function_of_the_grammar(model, rate, root):
    assert [states[0] for _, _, states in described(model(x=(rate, 1))) if states[0]] == approx([root])


def test_a_state_may_rest_at_zero_by_the_balance_of_another(model):
    spring = model(x=("y - 1", 1), y=("-x", 2))
    assert described(spring) == [("boundary", "non-hyperbolic", approx([0, 1]))]


def test_growth_without_end_has_none(model):
    assert described(model(x=("1 + x", 1))) == described(model(x=("1", 1))) == []


def test_forcing_is_frozen_with_a_warning(model):
    found = find_equilibria(model(x=("2 + cos(t) - x", 1)), {}, follow=True)
    assert found.equilibria[0].states == approx({"x": 3})
    assert "frozen at t = 0" in found.warnings[0]


def test_a_search_that_leaves_out_faces_says_so(model):
    many = model(**{f"x{k}": (f"x{k}*(1 - x{k})", 0.5) for k in range(9)})
    found = find_equilibria(many, {})
    assert "may be missing" in found.warnings[0]
    assert [list(e.states.values()) for e in found.equilibria if e.stability == "stable"] == [approx([1] * 9)]
