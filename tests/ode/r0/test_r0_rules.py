"""R0 where the disease-free state is not obvious, beside closed forms."""

import re

import numpy as np
import pytest
from pytest import approx

from uqpipe._expressions.translate import constant_value
from uqpipe._ode.r0.formula import shown_formula

VALUES = {"b": 0.3, "g": 0.1, "s": 0.25, "w": 0.02, "mu": 0.01, "p": 0.4, "c": 0.3, "n": 50.0, "I0": 0.2}
SIS = "S' = g*I - f; 1 - I0\nI' = f - g*I; I0\n"
SEIR = "f = b*S*I\nS' = -f; 0.7\nE' = f - s*E; 0.1\nI' = s*E - g*I; 0.15\nR' = g*I; 0.05"
VIRUS = "f = b*T*V\nT' = -f; 10\nI' = f - g*I; 2\nV' = {} - c*V{}; 500"
OPEN = "S' = mu - f - mu*S; 0.9\nI' = f - (g + mu)*I - {}; 0.1\nf = {}"
GROWING = "N = S + I\nf = b*S*I/N\nS' = {} - f - mu*S; 995\nI' = f - (g + mu)*I; 5"
ONLY_I, E_AND_I = {"I": "f"}, {"E": "f", "I": ""}

# The lines of the model, its new infections, and R0.
CLOSED = {
    "SIS": (SIS + "f = b*S*I", ONLY_I, 3),
    "SIS in counts": ("f = b*S*I/n\nS' = g*I - f; n*(1 - I0)\nI' = f - g*I; n*I0", ONLY_I, 3),
    "SIS with S eliminated": ("f = b*(1 - I)*I\nI' = f - g*I; I0", ONLY_I, 3),
    "SIR with R eliminated": ("f = b*S*I\nS' = w*(1 - S - I) - f; 0.5\nI' = f - g*I; I0", ONLY_I, 3),
    "SIR with N a state": (
        "f = b*(N - I - R)*I\nN' = -c*I; 2\nI' = f - (g + c)*I; I0\nR' = g*I; 0",
        ONLY_I,
        1.5,
    ),
    "SEIR with some immune": (SEIR, E_AND_I, 3 * 0.95),
    "SEIR in numbers": (SEIR.replace("s*E", "0.2*E").replace("g*I", "0.1*I"), E_AND_I, 3 * 0.95),
    "SEIR in numbers, with a loss": (
        SEIR.replace("- s*E", "- 0.25*E").replace("s*E", "0.2*E").replace("g*I", "0.1*I"),
        E_AND_I,
        3 * 0.95 * 0.8,
    ),
    "SEIR with durations": (SEIR.replace("s*E", "E/n").replace("g*I", "I/10"), E_AND_I, 3 * 0.95),
    "SEIR with counters": (SEIR + "\nC' = f; 0.25\nO' = s*E; 0\nD' = c*I; 0", E_AND_I, 3 * 0.95),
    "SEIRS": (SEIR.replace("-f;", "w*R - f;").replace("g*I; 0.05", "g*I - w*R; 0.05"), E_AND_I, 3),
    "SIR with births that balance deaths": (
        "N = S + I + R\nf = b*S*I\nS' = -mu*S + mu*N - f; 1\nI' = f - (g + mu)*I; 2\nR' = g*I - mu*R; 4",
        ONLY_I,
        7 * 0.3 / 0.11,
    ),
    "a branch, and a hospital": (
        """f = b*S*(I + A)
        S' = -f; 0.5
        E' = f - s*E; 0.1
        I' = p*s*E - (g + c)*I; 0.1
        A' = (1 - p)*s*E - g*A; 0.1
        H' = c*I - w*H; 0.2""",
        E_AND_I | {"A": "", "H": ""},
        0.3 * (0.4 / 0.4 + 0.6 / 0.1),
    ),
    "a leaky vaccine": (
        "f = b*(S + p*V)*I\nS' = -b*S*I; 0.3\nV' = -p*b*I*V; 0.5\nI' = f - g*I; I0",
        ONLY_I,
        3 * (0.3 + 0.2 * 0.6 + 0.4 * (0.5 + 0.2 * 0.4)),
    ),
    "a leaky vaccine, and only the latent at the start": (
        "f = b*(S + p*V)*I\nS' = -b*S*I; 0.3\nV' = -p*b*I*V; 0.5\nE' = f - s*E; I0\nI' = s*E - g*I; 0",
        E_AND_I,
        3 * (0.3 + 0.2 * 0.6 + 0.4 * (0.5 + 0.2 * 0.4)),
    ),
    "reinfection": (
        "f = b*(S + p*R)*I\nS' = -b*S*I; 0.8\nI' = f - g*I; I0\nR' = g*I - p*b*R*I; 0",
        ONLY_I,
        3,
    ),
    "two groups": (
        "L = b*(I + J)\nS' = g*I - L*S; 1\nI' = L*S - g*I; 2\nU' = c*J - L*U; 3\nJ' = L*U - c*J; 4",
        {"I": "L*S", "J": "L*U"},
        3 * 3 + 7,
    ),
    "hosts and vectors, with a ratio of totals": (
        """H = S + I
        M = U + J
        f = b*(M/H)*S*J/M
        h = c*U*I/H
        S' = g*I - f; 600
        I' = f - g*I; 400
        U' = s*M - h - s*U; 4900
        J' = h - s*J; 100""",
        {"I": "f", "J": "h"},
        np.sqrt(5 * 0.3 * 0.3 / (0.1 * 0.25)),
    ),
    "a saturating contact": (
        "f = b*I*(1 - exp(-w*S))\nS' = -f; 40\nI' = f - g*I; 10",
        ONLY_I,
        3 * (1 - np.exp(-1)),
    ),
    "virus": (VIRUS.format("p*I", ""), {"I": "f", "V": ""}, 12 * 0.3 * 0.4 / 0.03),
    "virus in bursts": (VIRUS.format("n*g*I", ""), {"I": "f", "V": ""}, 12 * 50),
    "virus that is used up": (VIRUS.format("p*I", " - f"), {"I": "f", "V": ""}, 3.6 * 4 / 3.9),
    "virus as the new infections": (VIRUS.format("p*I", ""), {"I": "f", "V": "p*I"}, np.sqrt(48)),
    "a reservoir": (
        "f = b*S*(I + W)\nS' = -f; 0.8\nI' = f - g*I; I0\nR' = g*I; 0\nW' = w*(I - W); 7",
        {"I": "f", "W": ""},
        6,
    ),
    "a reservoir in numbers": (
        "f = b*S*W/(4 + W)\nS' = -f; 0.8\nI' = f - 0.2*I; I0\nW' = 0.1*I - 0.3*W; 7",
        {"I": "f", "W": ""},
        0.3 / 4 / 0.2 / 3,
    ),
    "relapse": (
        "f = b*S*I\nS' = -f; 0.5\nI' = f + w*R - (g + c)*I; 0.2\nR' = g*I - w*R; 0.3",
        {"I": "f", "R": ""},
        1,
    ),
}
GUARDS = [
    *(f"where({test}, c*I, 0)" for test in ("I > 0", "I >= 0", "I != 0", "0 < I/(S + I)", "I", "I^2 > 0")),
    *(f"where({test}, 0, c*I)" for test in ("I <= 0", "I == 0", "I < 0", "S >= S + I")),
    *("(I > 0)*c*I", "c*max(I, 0)", "c*max(0, I)", "min(c*I, n)", "c*abs(I)", "(0 < I < n)*c*I"),
]
SETTLING = {
    **{guard: (OPEN.format(guard, "b*S*I"), ONLY_I, 0.3 / 0.41) for guard in GUARDS},
    **{
        new: (OPEN.format("0", new), ONLY_I, 0.3 / 0.11)
        for new in ("where(I > 0, b*S*I, 0)", "where(S + I > 0, b*S*I/(S + I), 0)", "b*max(S*I, 0)")
    },
    "a guard on a sum": (
        "f = b*S*I\nS' = mu - f - mu*S; 1\nE' = f - (I > 0)*s*E; 0\nI' = s*E - (E + I > 0)*g*I; I0",
        E_AND_I,
        3,
    ),
    "growing": (GROWING.format("w*N"), ONLY_I, 0.3 / 0.11),
    "shrinking": (GROWING.format("mu*N/2"), ONLY_I, 0.3 / 0.11),
    "dying out": (GROWING.format("0"), ONLY_I, 0.3 / 0.11),
    "dying out, with a guard": (
        GROWING.format("0").replace("b*S*I/N", "where(N > 0, b*S*I/N, 0)"),
        ONLY_I,
        30 / 11,
    ),
    "growing in a line": (GROWING.format("n + mu*S"), ONLY_I, 0.3 / 0.11),
    "growing, with a share vaccinated": (
        "N = S + V + I\nf = b*S*I/N\nS' = w*N - f - (c + mu)*S; 99\nV' = c*S - mu*V; 0\nI' = f - g*I; 1",
        ONLY_I,
        3 * 0.02 / 0.32,
    ),
    "shrinking, with a share vaccinated": (
        "N = S + V + I\nf = b*S*I/N\nS' = mu*N - f - (c + w)*S; 99\nV' = c*S - w*V; 0\nI' = f - g*I; 1",
        ONLY_I,
        3 * 0.01 / 0.31,
    ),
    "logistic vectors, all infected at the start": (
        """S' = mu*(1 - S) - b*S*J; 1
        I' = b*S*J - g*I; 0
        U' = 2*g*(U + J)*(1 - (U + J)/4) - b*U*I - g*U; 0
        J' = b*U*I - g*J; 0.01""",
        {"I": "b*S*J", "J": "b*U*I"},
        np.sqrt(18),
    ),
}
AT_START = {
    "vaccination": ("f = b*S*I\nS' = -f - w*S; 0.7\nI' = f - g*I; I0\nR' = g*I + w*S; 0.1", ONLY_I, 2.7),
    "vaccination, by shares": (
        "f = b*S*I/(S + I + R)\nS' = -f - w*S; 70\nI' = f - g*I; 20\nR' = g*I + w*S; 10",
        ONLY_I,
        2.7,
    ),
    "vaccination, with S eliminated": (
        "f = b*(1 - I - R)*I\nI' = f - g*I; I0\nR' = g*I + 0.049*(1 - I - R); 0.1",
        ONLY_I,
        2.7,
    ),
    "deaths": (GROWING.format("0").replace("/N", "/1000"), ONLY_I, 30 / 11),
    "growth": (GROWING.format("w*N").replace("/N", "/1000"), ONLY_I, 30 / 11),
    "growth in a line": (GROWING.format("n + mu*S").replace("/N", "/1000"), ONLY_I, 30 / 11),
    "hosts that outgrow their vectors": (
        "S' = w*S - b*S*J/(S + I); 9\nI' = b*S*J/(S + I) - g*I; 1\nJ' = b*(40 - J)*I/(S + I) - g*J; 0",
        {"I": "b*S*J/(S + I)", "J": "b*(40 - J)*I/(S + I)"},
        6,
    ),
}


@pytest.mark.parametrize("name", CLOSED)
def test_the_infected_are_put_back_in_closed_form(paper, name):
    *written, r0 = CLOSED[name]
    model = paper(*written)
    assert model.value(**VALUES) == approx([r0], rel=1e-12)
    assert model.described(**VALUES).rtol == 1e-14
    assert model.doubts(**VALUES) == []


@pytest.mark.parametrize("name", SETTLING)
def test_guards_and_populations_that_grow_or_shrink(paper, name):
    *written, r0 = SETTLING[name]
    model = paper(*written)
    assert model.value(**VALUES) == approx([r0], rel=1e-7)
    assert model.doubts(**VALUES) == []


@pytest.mark.parametrize("name", AT_START)
def test_with_no_limit_above_zero_r0_is_taken_at_the_start(paper, name):
    *written, r0 = AT_START[name]
    model = paper(*written)
    assert model.value(**VALUES) == approx([r0], rel=1e-12)
    (warning,) = model.doubts(**VALUES)
    assert "R0 is taken at the initial state" in warning
    assert ("grows for ever" in warning) == name.startswith("growth")


@pytest.mark.parametrize(("name", "case"), (CLOSED | SETTLING | AT_START).items(), ids=lambda x: str(x)[:30])
def test_a_formula_gives_r0_if_it_is_shown(paper, name, case):
    model = paper(*case[:2])
    formula = shown_formula(model.definition, model.inputs(VALUES))
    assert formula or "vaccinated" in name
    if formula and not formula.states:
        text = re.sub(
            r"\w+", lambda word: f"({VALUES[word[0]]})" if word[0] in VALUES else word[0], formula.text
        )
        assert constant_value(text) == approx(case[2])


@pytest.mark.parametrize("name", ["SIS", "SIS in counts", "SIS with S eliminated"])
def test_the_first_cases_cannot_reach_r0_where_they_come_out_of_a_total(paper, name):
    assert "I0" not in paper(*CLOSED[name][:2]).described(**VALUES).reach


def test_the_first_cases_reach_r0_where_they_add_to_the_total(paper):
    model = paper(SIS.replace("1 - I0", "1") + "f = b*S*I", ONLY_I)
    assert model.described(**VALUES).reach == {"b", "g", "I0"}
    assert model.value(**VALUES | {"I0": [0, 1]}) == approx([3, 6])


def test_each_sample_has_its_own_rule(paper):
    lines = "f = b*S*I\nS' = c*mu - f - mu*S; 2\nI' = f - g*I; I0"
    model, values = paper(lines, ONLY_I, s="disease_free(S)"), VALUES | {"c": [1, 0.5, 0]}
    assert model.value(**values) == approx([3, 1.5, 6.6])
    assert model.value("s", **values) == approx([1, 0.5, 2.2])
    (warning,) = model.doubts(**values)
    assert "in part of the ranges" in warning
    assert "I0" in model.described(**values).reach & model.described("s", **values).reach
    assert "I0" not in model.described(**VALUES).reach | model.described("s", **VALUES).reach


@pytest.mark.parametrize(
    "balance",
    ["mu*S - S/(1/mu)", "mu*S - S/n", "(mu - 1/n)*S", "0.3*S - 0.1*S - 0.2*S", "0.1*S + 0.2*S - 0.3*S"],
)
def test_births_that_balance_deaths_but_for_rounding(paper, balance):
    model = paper(f"f = b*S*I\nS' = {balance} - f; 0.8\nI' = f - g*I; I0", ONLY_I)
    mu = np.linspace(0.01, 0.2, 100)
    assert set(np.sign(mu - 1 / (1 / mu))) == {-1, 0, 1}
    assert model.value(**VALUES | {"mu": mu, "n": 1 / mu}) == approx(3)


def test_a_rule_that_only_a_corner_of_the_ranges_meets_is_warned_of(paper):
    model = paper("f = b*S*I\nS' = max(c - p, 0) - f - mu*S; 2\nI' = f - g*I; I0", ONLY_I)
    (warning,) = model.doubts(**VALUES | {"c": [0.5, 0.3, 0.6], "p": [0.2, 0.1, 0.4]})
    assert "in part of the ranges" in warning


def test_full_coverage_gives_zero_and_not_the_initial_state(paper):
    model, values = (
        paper(OPEN.format("0", "b*S*I").replace("mu - f", "(1 - p)*mu - f"), ONLY_I),
        {"p": [0.9, 1]},
    )
    assert model.value(**VALUES | values) == approx([3 / 11, 0])
    assert model.doubts(**VALUES | values) == []


def test_disease_free_shares_of_a_growing_population(paper):
    model = paper(
        *SETTLING["growing, with a share vaccinated"][:2], share="disease_free(V/N)", s="disease_free(S)"
    )
    assert model.value("share", **VALUES) == approx([0.3 / 0.32])
    assert "grows without bound" in model.batch("s", **VALUES).reasons["s"][0]


def test_a_given_state_overrides_a_drain(paper):
    model = paper(*AT_START["deaths"][:2], "disease_free = { S = 500 }", s="disease_free(S)")
    assert (model.value(**VALUES), model.value("s", **VALUES)) == (approx([15 / 11]), [500])
    (warning,) = model.doubts(**VALUES)
    assert "is not an equilibrium" in warning


@pytest.mark.parametrize(
    ("treatment", "new", "reason"),
    [
        ("where(I > 0, c, 0)", "b*S*I", "constant rate of treatment"),
        ("c*(I != 0)", "b*S*I", "constant rate of treatment"),
        ("0", "b*S*I^p", "power below 1"),
        ("0", "b*S*sqrt(I)", "power below 1"),
        ("0", "b*S*(I/(S + I))^0.9", "power below 1"),
    ],
)
def test_no_finite_r0_is_undefined_with_the_reason(paper, treatment, new, reason):
    batch = paper(OPEN.format(treatment, new), ONLY_I).batch(**VALUES)
    assert np.isnan(batch.values["R0"]).all()
    assert reason in batch.reasons["R0"][0]


def test_a_power_above_one_gives_zero_with_a_warning(paper):
    model, values = paper(OPEN.format("0", "b*S*I^p"), ONLY_I), VALUES | {"p": [1, 1.5]}
    assert model.value(**values) == approx([30 / 11, 0])
    (warning,) = model.doubts(**values)
    assert "R0 is 0 in part of the ranges" in warning
    assert paper(OPEN.format("0", "b*S*I"), ONLY_I).doubts(**VALUES | {"b": 0}) == []
