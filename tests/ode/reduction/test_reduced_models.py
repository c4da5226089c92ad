"""Reductions of textbook models, against their closed forms and solutions by SciPy."""

import json
import pickle
import tomllib
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

import uqpipe
from uqpipe._commands.setup import prepare
from uqpipe._ode.language import schema
from uqpipe._ode.reduction.toml_text import toml_text

ENZYME = {"S": "-k1*E*S + k0*C", "E": "-k1*E*S + (k0 + k2)*C", "C": "k1*E*S - (k0 + k2)*C"}
PATCHES = {"u": "u*(1 - u) + m*(v - u)", "v": "-v/5 + m*(u - v)"}
SEIR = {"S": "mu - beta*S*I - mu*S", "E": "beta*S*I - (sigma + mu)*E", "I": "sigma*E - (gamma + mu)*I"}
RATES = {"mu": 0.02, "beta": 0.6, "sigma": 20, "gamma": 0.2}


@pytest.fixture
def model(write):
    """Writes a model file and its table, and gives the file."""

    def model(equations, initial, values, more="", end=10, time=""):
        rows = "".join(f"{name},{value}\n" for name, value in values.items())
        write("m.csv", f"parameter,baseline\n{rows}")
        lines = ['ranges = "m.csv"']
        for title, entries in (("equations", equations), ("initial", initial)):
            lines += [f"[{title}]", *(f'"{key}" = {json.dumps(x)}' for key, x in entries.items())]
        return write("m.toml", "\n".join([*lines, "[time]", f"end = {end}", time, more]))

    return model


def reduced(file, fast, **options):
    return uqpipe.reduce(file, fast=fast, samples=0, out="out", force=True, report=False, **options)


def content():
    return tomllib.loads(Path("out/reduced.toml").read_text("utf-8"))


def checked(file, fast):
    """All that is done before any error is measured."""
    setup = prepare(file)
    return setup.model.reduction(setup.ranges, fast.split())


def written(file, fast):
    found = checked(file, fast)
    for name, data in found.files.items():
        Path("out", name).parent.mkdir(parents=True, exist_ok=True)
        Path("out", name).write_bytes(data)
    return found


def at_start(columns, **values):
    return (
        uqpipe.simulate("out/reduced.toml", times=[0], columns=columns, set=values).table.iloc[0, 1:].tolist()
    )


def solved(rates, start, times):
    return solve_ivp(rates, times[[0, -1]], start, "LSODA", times, rtol=1e-10, atol=1e-13).y


def r0(file):
    return uqpipe.simulate(file, times=[0], columns="R0").table["R0"].item()


def test_michaelis_menten_with_its_conserved_enzyme(model):
    values = {"k1": 2, "k0": 1, "k2": 3, "E0": 0.1}
    study = reduced(model(ENZYME, {"S": 5, "E": "E0", "C": 0}, values, end=40), "C")
    times = np.append(0, np.geomspace(1e-4, 40, 3000))
    s, c = solved(
        lambda _, y: [(2 * y[0] + 1) * y[1] - 0.2 * y[0], 0.2 * y[0] - (2 * y[0] + 4) * y[1]], [5, 0], times
    )
    (outer,) = solved(lambda _, s: -0.3 * s / (2 + s), [5], times)
    composite = 0.1 * outer / (2 + outer) - 0.5 / 7 * np.exp(-14 * times)
    assert list(study.table["speed"]) == ["slow", "fast", "fast"]
    assert list(study.table["baseline"]) == approx(
        [abs(s - outer).max(), *[abs(c - composite).max()] * 2], 1e-4
    )


def test_a_nonlinear_layer_under_forcing_from_a_later_start(model):
    equations = {"x": "y - x", "y": "y*(2 + sin(t) + x/2 - y)/eps"}
    study = reduced(model(equations, {"x": 1, "y": 0.01}, {"eps": 0.01}, end=8, time="start = 5"), "y")
    times = 5 + np.append(0, np.geomspace(1e-5, 3, 4000))
    x, y = solved(
        lambda t, u: [u[1] - u[0], u[1] * (2 + np.sin(t) + u[0] / 2 - u[1]) / 0.01], [1, 0.01], times
    )
    (slow,) = solved(lambda t, x: 2 + np.sin(t) - x / 2, [1], times)
    outer = 2 + np.sin(times) + slow / 2
    inner = outer[0] / (1 + (outer[0] / 0.01 - 1) * np.exp(-outer[0] * (times - 5) / 0.01))
    gaps = abs(np.array([outer + inner - outer[0], outer, inner]) - y)
    row = study.table.iloc[1]
    assert list(row[["baseline", "outer", "inner"]]) == approx(gaps.max(axis=1), rel=1e-4)
    assert row["worst_time"] == approx(times[gaps[0].argmax()], abs=2e-3)
    assert study.table["baseline"][0] == approx(abs(x - slow).max(), rel=1e-4)


def test_tight_binding_keeps_the_digits_of_the_free_enzyme(model):
    binding = "k*E*(T - C) - C"
    equations = {"T": "-C/100", "C": binding, "E": f"-({binding})"}
    written(model(equations, {"T": 3, "C": 0, "E": 1}, {"k": 100}, end=1), "C E")
    assert at_start("E,C", k=1e14) == approx([0.5e-14, 1], rel=1e-10, abs=0)


def test_mosquitoes_with_a_logistic_total_die_out_in_part_of_the_ranges(model):
    equations = {
        "x": "0.01*I*(1 - x) - 0.01*x",
        "S": "psi*N - x*S - death*S",
        "E": "x*S - (3 + death)*E",
        "I": "3*E - death*I",
    }
    more = '[define]\nN = "S + E + I"\ndeath = "1 + N/10"'
    written(model(equations, {"x": 0.5, "S": 4, "E": 0, "I": 0}, {"psi": 2}, more), "S E I")
    assert at_start("S,E,I") == approx([8, 0.8, 1.2])
    assert at_start("S,E,I", psi=0.9) == [0, 0, 0]


def test_infection_through_a_fast_latent_stage_keeps_r0(model):
    more = '[r0]\ninfected = ["E", "I"]\nnew_infections = { E = "beta*S*I" }'
    study = reduced(model(SEIR, {"S": 0.99, "E": 0, "I": 0.01}, RATES, more), "E", along="sigma")
    exact = 0.6 * 20 / (20.02 * 0.22)
    assert (content()["r0"]["new_infections"], r0("out/reduced.toml")) == ({"I": "sigma*E"}, approx(exact))
    assert list(study.tables["threshold"].iloc[1, 1:]) == ["beta", approx(0.6 / exact), 1, approx(1)]
    assert list(study.table["order"]) == approx([-1, -2, -1], abs=0.02)


def test_only_the_newly_infected_in_a_fast_state_count_as_new(model):
    equations = {
        "S": "1 - S - 6*S*I",
        "L": "6*(1 - p)*S*I - 3*L",
        "A": "6*p*S*I + 2*L - 100*A",
        "I": "99*A - 2*I",
    }
    more = '[r0]\ninfected = ["L", "A", "I"]\nnew_infections = { L = "6*(1 - p)*S*I", A = "6*p*S*I" }'
    written(model(equations, {"S": 1, "L": 0, "A": 0, "I": 0.01}, {"p": 0.25}, more), "A")
    assert r0("out/reduced.toml") == approx(6 * (0.25 + 0.75 * 2 / 3) * 0.99 / 2)


def test_a_family_with_data_runs_from_a_folder_that_has_moved(model, write):
    write("in/rain.csv", "day,rain\n0,1\n5,3\n10,1\n")
    more = """
    [index]
    i = ["low", "65+"]
    [data]
    "rain(t)" = { file = "in/rain.csv", time = "day", column = "rain", repeat = 20 }
    [outputs]
    vectors = "at(sum(V), 6)"
    [scenarios]
    quick = { eps = "eps/2" }
    dry = { "a[i]" = "a[i]/2", eps = 1 }
    """
    equations = {"x[i]": "0", "V[i]": "(a[i]*rain(t - 1)*x[i] - V[i])/eps"}
    found = written(model(equations, {"x": 2, "V": 0}, {"a_low": 1, "a_65plus": 4, "eps": 0.01}, more), "V")
    assert found.formulas == {"V[i]": "a[i]*rain(t - 1)*x[i]"}
    assert content()["scenarios"] == {"dry": {"a[i]": "a[i]/2"}}
    Path("out").rename("moved")
    Path("in/rain.csv").unlink()
    assert list(uqpipe.scenarios("moved/reduced.toml", samples=0).table["baseline"]) == approx([30, 15])


def test_part_of_a_family_can_be_fast():
    found = checked("age-groups", "E[i,1]")
    new = tomllib.loads(found.files["reduced.toml"].decode())["r0"]["new_infections"]
    assert (found.fast, new) == (["E_child_1", "E_adult_1", "E_old_1"], {"E[i,2]": "2*sigma*E[i,1]"})


def test_a_delay_and_a_timed_event_of_slow_states(model):
    more = '[[events]]\nat = 2\nset = { x = "x + y" }'
    file = model({"x": "-y", "y": "(x(t - 1) - y)/eps"}, {"x": 1, "y": 1}, {"eps": 1e-3}, more, end=2.5)
    assert reduced(file, "y").table["baseline"].max() < 5e-3
    curve = uqpipe.simulate("out/reduced.toml", times=[1, 1.5, 2.5]).table["x"]
    assert list(curve) == approx([0, -0.375, -0.5 + 1 / 8 - 1 / 48], abs=1e-5)


def test_fast_migration_is_refused_with_a_rewriting_that_works(model):
    with pytest.raises(uqpipe.InputError) as refusal:
        checked(model(PATCHES, {"u": 1, "v": 0}, {"m": 100}), "u v")
    rate = str(refusal.value).partition('total = "')[2].partition('"')[0]
    assert 'add "v" = "total - u" under [define]. Then give --fast u.' in str(refusal.value)
    file = model(
        {"u": PATCHES["u"], "total": rate}, {"u": 1, "total": 1}, {"m": 100}, '[define]\nv = "total - u"'
    )
    study = reduced(file, "u", along="m")
    assert (list(study.table["order"]), study.warnings) == (approx([-1, -1], abs=0.01), ())


def test_those_who_start_in_a_fast_stage_are_lost_and_the_warning_has_the_cure(model):
    (warning,) = reduced(model(SEIR, {"S": 0.99, "E": 0.01, "I": 0}, RATES), "E").warnings
    assert "The reduction is poor" in warning and "cancel in E + I" in warning


def test_a_stable_equilibrium_on_another_branch_is_lost(model):
    file = model({"x": "1 - x*y - x", "y": "y*(y - 1)*(3 - y)/eps"}, {"x": 1, "y": 2}, {"eps": 0.01})
    study = reduced(file, "y")
    fates = {round(row.y): (row.fate, row.full) for row in study.tables["equilibria"].itertuples()}
    assert fates == {0: ("lost", "stable"), 1: ("lost", "unstable"), 3: ("kept", "stable")}
    assert "stable equilibria" in study.warnings[0]


def test_a_cycle_that_needs_the_fast_state_shows_as_another_stability(model):
    equations = {"x": "1/(1 + z^40) - x/2", "y": "(x - y)/eps", "z": "y - z"}
    study = reduced(model(equations, {"x": 1, "y": 1, "z": 0.5}, {"eps": 4}), "y")
    assert np.linalg.eigvals([[-0.5, 0, -10], [0.25, -0.25, 0], [0, 1, -1]]).real.max() > 0
    assert list(study.tables["equilibria"].iloc[0, 2:5]) == ["stability changed", "unstable", "stable"]


@pytest.mark.parametrize(
    ("rate", "start", "more", "words"),
    [
        ("y - y^3/3 - x", 2, "", r"m.toml:4: equations.y has a rate that is of degree 3 in y"),
        ("y - x", 1, "", "does not attract, at the baseline: at t = 0,"),
        ("(0.5 - x)*(y - 1)", 1, "", "does not attract, at the baseline: at t = 2.5"),
        ("x - y^2", 1, "", "cannot be followed to the end"),
        ("y*(x - y)", 1, "", "gives way to another branch.* near t = 5"),
        ("2 + x - y^2", -2, "", "not where the initial values of the fast states lead"),
        ("y*(2 + x - y)", 0, "", "it has y = 3, but from 0 y goes to 0"),
        ("x", 0, "", "does not change sign with y"),
        ("x - y(t - 1)", 0, "", "has a delay of y, which is fast"),
        ("x - y", 0, '[[events]]\nwhen = "y < 0.5"\nset = { x = 1 }', r"events\[1\].when is a trigger"),
        ("x - y", 0, "[[events]]\nat = 1\nset = { y = 1 }", "sets y, which is fast"),
    ],
)
def test_what_is_not_sound_is_refused(model, rate, start, more, words):
    with pytest.raises(uqpipe.InputError, match=words):
        checked(model({"x": "-r", "y": rate}, {"x": 1, "y": start}, {"r": 0.2}, more), "y")


def test_a_fast_oscillation_that_starts_to_grow_is_refused(model):
    equations = {"x": "r", "u": "100*v", "v": "100*(1 - u + (x - 1)*v)"}
    with pytest.raises(uqpipe.InputError, match=r"does not attract, at the baseline: at t = 5\b"):
        checked(model(equations, dict.fromkeys("xuv", 0), {"r": 0.2}), "u v")


def test_what_needs_r0_goes_with_it(model):
    more = """
    [r0]
    infected = ["y"]
    new_infections = { y = "b*x*y" }
    [outputs]
    twice = "2*herd"
    herd = "1 - 1/R0"
    top = "peak(y)"
    """
    found = written(model({"x": "-x", "y": "b*x*y - y"}, {"x": 1, "y": 0.1}, {"b": 0.5}, more), "y")
    assert (content()["outputs"], "r0" in content()) == ({"top": "peak(y)"}, False)
    assert "twice and herd" in " ".join(found.notices)


def test_a_section_that_is_not_known_is_left_out_with_a_notice(model, monkeypatch):
    class WithNotes(schema.ModelFile):
        notes: dict[str, str] | None = None

    for module in ("model", "language.definition"):
        monkeypatch.setattr(f"uqpipe._ode.{module}.ModelFile", WithNotes)
    found = written(model({"x": "-y", "y": "k*(x - y)"}, {"x": 1, "y": 0}, {"k": 9}, '[notes]\na = "b"'), "y")
    assert (list(content())[2:], "[notes]" in found.notices[0]) == (
        ["define", "equations", "initial", "time"],
        True,
    )


def test_the_controls_stay_unless_one_has_cancelled(model):
    parts = {"x": "-y", "y": "k*(u - y)"}, {"x": 1, "y": 0}, {"k": 1000}
    section = '[control]\nminimise = "integral((x^2 + u^2)/2)"\nbounds = { u = [0, 10]%s }'
    reduced(model(*parts, section % "", end=2), "y")
    assert uqpipe.control("out/reduced.toml").table["objective"][1] == approx(np.tanh(2) / 2, rel=1e-6)
    found = written(model(*parts, section % ", k = [500, 1000]", end=2), "y")
    assert "leaves out [control]" in found.notices[0]
    assert uqpipe.load_model("out/reduced.toml").simulate(times=1)["x"].item() == 1


def test_any_text_stays_text():
    text = 'a"\n[equations]\\ \'\'\' """ \x7f\x00\u2028 β # $x$'
    given = {"title": text, "data": {text: {"values": [[1, 2.5e-9], [text, True]]}}, "events": [{"at": text}]}
    assert tomllib.loads(toml_text(given)) == given


def test_a_worker_builds_the_same_evaluator():
    team = checked("malaria-endemic", "iv").team
    inputs = {name: column[:3] for name, column in prepare("malaria-endemic").probe.items()}
    assert np.array_equal(
        pickle.loads(pickle.dumps(team))(inputs).values["errors"], team(inputs).values["errors"]
    )
