import re

import pytest

import uqpipe
from uqpipe._catalogue import built_in_tables

SIR = {"S": "L - b*S*I - mu*S", "I": "b*S*I - (g + mu)*I"}
R0 = '[r0]\ninfected = ["I"]\nnew_infections = { I = "b*S*I" }\n'
TABLE = "parameter,baseline,low,high\nL,2,1,3\nb,0.3,0.2,0.5\ng,0.4,0.1,0.5\nmu,0.1,,\n"


@pytest.fixture
def check(ode, write, cli):
    def check(equations=SIR, more=R0, table=TABLE):
        ode(equations, {"S": 10, "I": 1}, {"top": "peak(I)"}, more=more)
        return cli("check", "model.toml", "--ranges", write("table.csv", table))

    return check


def test_it_shows_the_table_the_equilibrium_and_r0(check):
    done = check()
    assert (done.status, done.err) == (0, "")
    assert re.search(r"b +0.3 +0.2 +0.5 +uniform", done.out)
    assert "S = 20, I = 0" in done.out
    assert "R0 = 12\n" in done.out
    assert r"LaTeX: R_0 = \frac{L b}{\mu \left(g + \mu\right)}" in done.out


@pytest.mark.parametrize("name", ["sir", "malaria-endemic"])
def test_the_printed_formula_gives_the_printed_value(cli, write, name):
    formula, value = re.findall(r"^  R0 = (.*)", cli("check", name).out, re.MULTILINE)
    table = built_in_tables() / f"{name}.csv"
    result = uqpipe.run(write("r0.toml", f'[outputs]\ny = "{formula}"'), table, methods="local")
    assert result.uncertainty["baseline"][0] == pytest.approx(float(value), rel=1e-9)


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        ({"equations": SIR | {"S": "L - b*S*I - mu*S - 9*I"}}, "so S can go negative"),
        ({"more": R0.replace("b*S*I", "2*b*S*I")}, "has a term that equations.I does not"),
        ({"more": R0 + 'disease_free = { S = "L" }'}, "is not an equilibrium"),
        ({"equations": SIR | {"S": "pi*L - b*S*I - mu*S"}}, "taken as 3.14159"),
        ({"table": TABLE.replace("b,0.3", "b,0.6")}, "outside"),
        ({"table": TABLE + "spare,1,,\n"}, "table.csv:6: the model does not use spare"),
    ],
)
def test_a_likely_mistake_is_a_warning(check, change, warning):
    done = check(**change)
    assert done.status == 0
    assert warning in done.err


def test_a_model_that_fails_at_its_baseline_fails_the_check(check):
    done = check(SIR | {"I": "b*S*I + (g + mu)*I^2"})
    assert done.status == 1
    assert "top fails at the baseline: the solution blows up" in done.err


def test_a_faulty_claim_is_bad_input(check):
    done = check(more=R0 + '[[published]]\nquantity = "elasticity(R0, gg)"\nvalue = "-1"')
    assert done.status == 2
    assert "published[1].quantity" in done.err


def test_bednets_is_warned_of_its_baseline_and_nothing_else(cli):
    (warning,) = cli("check", "malaria-bednets").err.splitlines()
    assert "malaria-bednets.csv:" in warning
    assert "sigma_h" in warning


def test_new_files_run_as_they_are_and_replace_nothing(cli, tmp_path):
    assert cli("new", "my model").status == 0
    assert cli("check", "my model.toml").err == ""
    assert cli("sample-and-run", "my model.toml", "--samples", 64, "--no-report").status == 0
    (tmp_path / "my model.csv").write_text("mine")
    (tmp_path / "my model.toml").unlink()
    assert cli("new", "my model").status == 2
    assert (tmp_path / "my model.csv").read_text() == "mine"


def test_a_table_of_fixed_rows_still_shows_that_it_has_no_bounds(cli, write):
    model = write("m.toml", '[outputs]\ny = "2*a"')
    assert "parameter baseline low high distribution" in " ".join(
        cli("check", model, "--set", "a=1").out.split()
    )
