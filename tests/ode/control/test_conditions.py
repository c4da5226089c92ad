"""The printed conditions, read back and compared with SymPy's derivatives and with the solution."""

import numpy as np
import pytest
import sympy

import uqpipe
from uqpipe._commands.setup import as_model


def printed(model):
    return {listing.title: listing for listing in as_model(model).conditions()}


def read(text, **definitions):
    names = {x: sympy.Symbol(x) for x in ("S", "I", "N", "beta", "gamma", "pi")}
    names |= {"min": sympy.Min, "max": sympy.Max}
    return sympy.sympify(text.replace("^", "**"), names | definitions)


def test_the_adjoint_equations_and_formulas_follow_from_the_hamiltonian():
    found, named = printed("malaria-awareness"), {"Nh": read("Sh + Ah + Ih + Rh")}
    named["human_incidence"] = read("(1 - c2)*beta_h*Sh*Im/Nh", **named)
    named["mosquito_incidence"] = read("(1 - c2)*beta_m*Sm*Ih/Nh", **named)
    hamiltonian = read(found["Hamiltonian"].entries["H"], **named)
    names = sorted(hamiltonian.free_symbols, key=str)
    point = dict(zip(names, np.random.default_rng(1).uniform(0.2, 0.9, len(names)), strict=True))
    assert hamiltonian.diff("lambda_Rh").expand() == read("(gamma + c3)*Ih - (omega + mu)*Rh").expand()
    assert len(found["Adjoint equations"].entries) == 6
    for name, text in found["Adjoint equations"].entries.items():
        expected = -hamiltonian.diff(name.removeprefix("lambda_"))
        assert float(read(text, **named).subs(point)) == pytest.approx(float(expected.subs(point)))
    for name, text in found["Optimal controls"].entries.items():
        free = read(text.removeprefix("min(max(").removesuffix(", 0), 1)"), **named)
        slope = hamiltonian.diff(name).subs(name, free).subs(point)
        assert float(slope) == pytest.approx(0, abs=1e-12)
    for title in ("Objective and bounds", "Hamiltonian", "Adjoint equations", "Optimal controls"):
        assert "our reconstruction" in found[title].remark[0]


def test_the_formula_gives_the_schedule_from_the_stored_adjoints(problem, sir):
    model = problem(*sir, {"u": [0, 0.3]}, "integral(I + 0.3*u^2) - 2*final(S)", 60)
    tables, found = uqpipe.control(model).tables, printed(model)
    both = tables["controls"].merge(tables["adjoints"], on=["strategy", "time"], suffixes=("", "_adjoint"))
    formula = sympy.lambdify(
        list(map(read, ["S", "I", "lambda_S", "lambda_I"])), read(found["Optimal controls"].entries["u"])
    )
    assert formula(*both[["S", "I", "S_adjoint", "I_adjoint"]].to_numpy().T) == pytest.approx(
        both["u"], abs=1e-3
    )
    assert found["Adjoint equations"].entries["lambda_S"] == "-(lambda_I - lambda_S)*(1 - u)*I/2"
    assert found["Adjoints at the end"].entries == {"lambda_S": "-2", "lambda_I": "0"}


def test_a_linear_cost_has_a_switching_function_and_a_cubic_one_a_condition(problem):
    bounds, rates = {"u": [0, "top"], "v": [0, 1]}, {"x": "-lambda_x*u*x - v*b(t - 1)"}
    more = '[data]\n"b(t)" = { times = [-1, 9], values = [1, 2] }'
    found = printed(problem(rates, {"x": 1}, bounds, "integral(x + 3*u + v^3)", 5, more))
    assert found["Optimal controls"].entries == {
        "u": "where(0 < phi_u, 0, top)",
        "phi_u": "3 - psi_x*lambda_x*x",
        "phi_v": "3*v^2 - psi_x*b(t - 1)",
    }


def test_an_objective_that_is_not_linear_in_its_integrals_weighs_them(problem):
    found = printed(problem({"x": "-u"}, {"x": 1}, {"u": [0, 2]}, "final(x^2) + integral(u^2)^2/4", 1))
    entries = found["Hamiltonian"].entries
    assert read(entries["H"]).expand() == read("J_1*u^2/2 - lambda_x*u")
    assert (entries["J_1"], found["Adjoints at the end"].entries) == ("integral(u^2)", {"lambda_x": "2*x"})
