"""The command line itself: start-up, exit status, and input past the limits."""

import subprocess
import sys

import pytest

import uqpipe

HEAVY = {"numpy", "scipy", "sympy", "numba", "llvmlite", "matplotlib", "pandas"}


@pytest.mark.parametrize("arguments", [["--help"], ["models"], ["sample-and-run", "--help"]])
def test_help_and_models_import_nothing_heavy(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "uqpipe", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & HEAVY


def test_every_public_name_loads():
    assert all(getattr(uqpipe, name) for name in uqpipe.__all__)
    assert not hasattr(uqpipe, "nothing")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["malaria-bednet"], 'Did you mean "malaria-bednets"?'),
        (["table.csv"], "is a table, not a model"),
        (["absent.toml"], "no such file"),
        (["sir", "--methods", "sobel"], 'Did you mean "sobol"?'),
        (["sir", "--outputs", "peak_infectd"], 'Did you mean "peak_infected"?'),
        (["sir", "--set", "bta=1"], 'Did you mean "beta"?'),
        (["sir", "--set", "beta"], "NAME=VALUE"),
        (["sir", "--set", "beta=high"], "beta"),
        (["sir", "--samples", "0"], "whole number"),
        (["sir", "--samples", "1e12"], "from 1 to 16,777,216"),
        (["sir", "--seed", "-1"], "seed"),
        (["sir", "--jobs", "0"], "jobs"),
        (["sir", "--precision", "5"], "half-width"),
        (["sir", "--spread", "lots"], "spread"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(cli, tmp_path, arguments, message):
    done = cli("sample-and-run", *arguments)
    assert (done.status, done.out) == (2, "")
    assert message in done.err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("x*9^9^9^9", "not a finite number"),
        ("(" * 10_000 + "x" + ")" * 10_000, "limit is 20,000"),
        ("(" * 5_000 + "x" + ")" * 5_000, "nested more than 100"),
        ("-" * 5_000 + "x", "nested more than 100"),
        ("x" + " " * 3_000_000, "larger than the limit"),
    ],
    ids=range(5),
)
def test_an_expression_past_the_limits_is_refused(cli, write, expression, message):
    done = cli("check", write("m.toml", f'[outputs]\ny = "{expression}"'), "--set", "x=1")
    assert done.status == 2
    assert message in done.err
    assert len(done.err) < 1000


def test_definitions_that_double_each_other_do_not_explode(write):
    lines = [f'd{k + 1} = "d{k}/2 + d{k}*0.5"' for k in range(3000)]
    model = uqpipe.load_model(write("m.toml", "\n".join(['[outputs]\ny = "d3000"\n[define]', *lines])))
    assert model.evaluate({"d0": 7})["y"][0] == 7


def test_too_many_states_are_refused(ode):
    states = {f"x{k}": "1" for k in range(1001)}
    with pytest.raises(uqpipe.InputError, match="limit of 1,000 states"):
        ode(states, states, {})


def test_a_run_that_would_not_fit_the_disk_is_refused(cli, write, ode):
    ode({"x": "-k*x"}, {"x": 1}, {f"y{n}": f"series({n}*x)" for n in range(1, 9)}, points=10_001)
    table = write("t.csv", "parameter,low,high\nk,1,2\n")
    done = cli("sample-and-run", "model.toml", "--ranges", table, "--samples", 2**24)
    assert done.status == 2
    assert "Ask for fewer samples" in done.err
