"""The section [control]: what it means to other commands, and what is refused."""

import pandas as pd
import pytest

import uqpipe
from uqpipe._catalogue import built_in_files, built_in_tables

AREA = '[time]\nend = 2\n[outputs]\narea = "integral(x)"'


def test_a_control_rests_at_its_lower_bound_unless_it_is_given_a_value(problem):
    path = problem({"x": "-u"}, {"x": 1}, {"u": [0.1, "top"]}, "integral(x + w*u^2)", 1, AREA)
    model = uqpipe.load_model(path)
    assert list(model.evaluate({"u": [0, 0.3]})["area"]) == pytest.approx([2, 1.4])
    assert model.simulate(times=2)["x"].item() == pytest.approx(0.8)
    result = uqpipe.run(path, {"u": (0, 1), "w": (1, 2)}, methods="local")
    assert result.indices.set_index("parameter")["value"].to_dict() == {"u": pytest.approx(-1), "w": 0}
    with pytest.raises(uqpipe.InputError, match=r'control\.minimise uses "w", which is not a state'):
        uqpipe.control(path, set={"top": 1})


def test_a_lower_bound_that_is_varied_is_warned_of(problem):
    path = problem({"x": "-u - k"}, {"x": 1}, {"u": ["k", 1]}, "integral(x + u^2)", 1, AREA)
    result = uqpipe.run(path, {"k": (0.1, 0.3)}, methods="local")
    assert result.uncertainty["baseline"].item() == pytest.approx(1.2)
    assert "rests at 0.2, its lower bound at the baseline, and does not follow k" in result.warnings[0]


def test_a_bound_is_in_the_unit_of_its_control(problem, write):
    table, time = (
        write("t.csv", "parameter,baseline,unit\ntop,0.7,per week"),
        '[time]\nend = 2\nunit = "days"',
    )
    parts = {"x": "-u"}, {"x": 1}, {"u": [0, "top"]}, "final(x)", 2
    assert "per week" in uqpipe.control(problem(*parts, time), table).warnings[0]
    study = uqpipe.control(problem(*parts, time + "\nconvert = true"), table)
    assert (study.table["objective"][1], study.warnings) == (pytest.approx(0.8), ())


def test_resting_controls_change_no_result_of_the_awareness_model(write):
    text = built_in_files()["malaria-awareness"].read_text("utf-8")
    text = text[: text.index("[control]")]
    for added in ("(1 - c2)*", " + c1", " + c3"):
        text = text.replace(added, "")
    table = built_in_tables() / "malaria-awareness.csv"
    options = {"methods": "local,prcc", "samples": 32, "outputs": "R0,cases", "spread": "10%"}
    plain, controlled = (
        uqpipe.run(x, table, **options) for x in (write("a.toml", text), "malaria-awareness")
    )
    for name in ("indices", "uncertainty", "ranking"):
        pd.testing.assert_frame_equal(plain.tables[name], controlled.tables[name], rtol=1e-6)
    assert controlled.warnings == plain.warnings
    assert set(uqpipe.load_model("malaria-awareness").parameters) == set(uqpipe.load_ranges(table).names)


def test_outputs_are_taken_to_the_end_of_the_control_or_left_out(problem):
    more = f'{AREA}\nlate = "at(x, 2)"\ntwice = "2*late"\nlevel = "u"\ncurve = "series(x)"\ncost = "final(x)"'
    study = uqpipe.control(
        problem({"x": "-u"}, {"x": 1}, {"u": [0.5, 0.5]}, "integral(x)", 1, 'cost = "2"\n' + more)
    )
    assert list(study.table) == ["strategy", "objective", "area", "out.cost", "cost", "converged"]
    assert list(study.table.iloc[1])[1:5] == pytest.approx([0.75, 0.75, 0.5, 2])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"bounds": {"uu": [0, 1]}}, ["control.bounds.uu is not a parameter in the equations"]),
        ({"bounds": {"x": [0, 1]}}, ["It is a state"]),
        ({"bounds": {"u": [1, 0]}}, ["lower bound of 1, above its upper bound of 0"]),
        ({"bounds": {"u": 1}}, ["should be a lower and an upper bound"]),
        ({"bounds": {"u": [0, "x"]}}, ['depends on "x", which changes with time']),
        (
            {"bounds": {"u": [0, "v"], "v": [0, 1]}, "equations": {"x": "-u - v"}},
            ["depends on the control v"],
        ),
        ({"minimise": "x + u^2"}, ["control.minimise", "which changes with time"]),
        ({"minimise": "integral(x) + u^2"}, ["uses the control u as one number", "integral(u)"]),
        ({"minimise": "peak(x)"}, ["cannot minimise", "max(I - limit, 0)"]),
        ({"minimise": "steady(x)"}, ["uses R0 or an equilibrium"]),
        (
            {"minimise": "integral(late*x + u)", "end": 1, "more": AREA + '\nlate = "at(x, 2)"'},
            ["uses an output that goes past control.end"],
        ),
        ({"minimise": "series(x)"}, ["is a series"]),
        ({"minimise": "final(x + u)"}, ["at an instant"]),
        ({"minimise": "integral(t)"}, ["does not depend on any control"]),
        ({"minimise": "at(x, 3)"}, ["asks for a time that is not in the solution"]),
        ({"initial": {"x": "u"}}, ["initial uses the control u at an instant"]),
        ({"equations": {"x": "-u*x(t - 1)"}}, ["equations.x has a delay"]),
        ({"equations": {"x": "-floor(3*u)"}}, ["needs their derivatives"]),
        ({"more": '[[events]]\nwhen = "x < 0.5"\nset = { x = 1 }'}, ["events[1].when is a trigger"]),
        ({"more": 'maximise = "final(x)"'}, ["Minimise its negative"]),
        ({"end": -1}, ["control.end should be a number above 0"]),
        (
            {"equations": {"x": "-u*b(t)"}, "more": '[data]\n"b(t)" = { times = [0, 1], values = [1, 2] }'},
            ["covers the times from 0 to 1, but is needed from 0 to 2"],
        ),
        (
            {"more": '[[published]]\nquantity = "objective"\nstrategy = "w"\nvalue = "1"'},
            ["no such strategy"],
        ),
    ],
)
def test_a_faulty_section_is_refused_at_its_line(changes, words, problem):
    parts = {"equations": {"x": "-u"}, "initial": {"x": 1}, "bounds": {"u": [0, 1]}}
    with pytest.raises(uqpipe.InputError, match=r"^model\.toml:\d+: ") as refusal:
        uqpipe.control(problem(**parts | {"minimise": "integral(x + u^2)", "end": 2} | changes))
    assert all(each in str(refusal.value) for each in words), refusal.value


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        ("sir", {}, r"has no \[control\]"),
        (lambda x: x, {}, "needs a model file"),
        ("malaria-awareness", {"strategies": "c1,c1+c4"}, 'names "c4", which is not a control'),
        ("malaria-awareness", {"strategies": ""}, "Give all, or strategies with commas"),
        ("malaria-awareness", {"set": {"c1": 0.5}}, "c1 cannot be set here: it is a control"),
        ("malaria-awareness", {"samples": -1}, "samples is -1"),
    ],
)
def test_faulty_options_are_refused(model, options, words):
    with pytest.raises(uqpipe.InputError, match=words):
        uqpipe.control(model, **options)
