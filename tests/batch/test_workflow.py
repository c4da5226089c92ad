import json
import re
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from uqpipe import InputError
from uqpipe._batch.schema import Assertion, Settings
from uqpipe._batch.workflow import read_workflow

JOB = '[jobs.a]\nmodel = "sir"\n'
ASSERT = JOB + '[[assert]]\njob = "a"\n'


def jobs(write, text):
    return {job.name: dict(job.settings) for job in read_workflow(write("w.toml", text)).jobs}


def test_a_job_takes_the_defaults_that_its_command_knows(write):
    found = jobs(
        write,
        """
        [defaults]
        model = "sir"
        samples = 1e3
        methods = "prcc, sobol"
        set = { beta = 0.4, mu = "1/100" }
        [jobs.a]
        samples = 64
        set.beta = 0.5
        [jobs.b]
        command = "equilibria"
        [jobs.c]
        command = "reproduce"
        models = ["x.toml", "y.toml"]
        [jobs.d]
        command = "scenarios"
        """,
    )
    assert found["a"] == {
        "command": "sample-and-run",
        "report": True,
        "model": "sir",
        "samples": 64,
        "methods": ["prcc", "sobol"],
        "set": {"beta": 0.5, "mu": "1/100"},
    }
    assert found["b"].keys() == {"command", "report", "model", "set"}
    assert found["c"].keys() == {"command", "report", "models"}
    assert found["d"]["samples"] == 1000


def test_a_matrix_makes_a_named_job_of_each_combination(write):
    found = jobs(
        write,
        """
        [jobs.a]
        set.mu = 0
        [jobs.a.matrix]
        model = ["sir", "code/m.py:f"]
        seed = [0, 1]
        set.beta = [0.25]
        [jobs.b]
        model = "sir"
        matrix.ranges = ["../wide.xlsx", "2020/t.csv", "2021/t.csv"]
        matrix.set = [{ beta = 1, mu = 2 }]
        """,
    )
    assert list(found)[:5] == [
        *(f"a-{model}-seed_{seed}-beta_0.25" for model in ("sir", "m-f") for seed in (0, 1)),
        "b-wide-beta_1-mu_2",
    ]
    assert found["a-m-f-seed_1-beta_0.25"] == {
        "command": "sample-and-run",
        "report": True,
        "model": "code/m.py:f",
        "seed": 1,
        "set": {"mu": 0, "beta": 0.25},
    }
    assert [each["ranges"] for each in found.values() if "ranges" in each][1:] == ["2020/t.csv", "2021/t.csv"]


@pytest.mark.parametrize(
    ("text", "line", "message"),
    [
        (JOB + "sampels = 3", 3, 'Did you mean "samples"?'),
        (JOB + "second-order = true", 3, 'Did you mean "second_order"?'),
        (JOB + 'samples = "many"', 3, "should be a whole number"),
        (JOB + "samples = 2.5", 3, "should be a whole number"),
        (JOB + "methods = []", 3, "is empty"),
        (JOB + "set = { beta = nan }", 3, "one finite number"),
        (JOB + "jobs = 4", 3, "Give --jobs on the command line"),
        (JOB + 'command = "swep"', 3, 'Did you mean "sweep"?'),
        (JOB + 'vary = "beta"', 3, "does not apply to sample-and-run"),
        (JOB + 'command = "sweep"', 1, "has no vary"),
        (JOB + 'ranges = "data\\table.csv"', 3, "Write a path with /"),
        (JOB + "ranges = data.csv", 3, "not valid TOML"),
        (JOB + "[jobs.a.matrix]\nseed = 3", 4, "should be a list"),
        (JOB + "[jobs.a.matrix]\nseed = [1, 1]", 4, "the same value twice"),
        (JOB + "[jobs.a.matrix]\nseeds = [1, 2]", 4, 'Did you mean "seed"?'),
        (JOB + f"[jobs.a.matrix]\nseed = {[*range(40)]}\nsamples = {[*range(40)]}", 3, "makes 1,600 jobs"),
        (JOB + '[jobs.A]\nmodel = "sir"', 3, "would share the folder"),
        (JOB + "[[jobs.a.assert]]\nmax = 1", 3, "a section of its own"),
        ('[jobs."../up"]\nmodel = "sir"', 1, "cannot be the name of a folder"),
        ("[jobs.a]\nseed = 1", 1, "has no model"),
        ('[[jobs]]\nmodel = "sir"', 1, "[jobs.first]"),
        ("seed = 1\n" + JOB, 1, "Put it under [defaults]"),
        (JOB + '[assert]\njob = "a"', 3, "in two brackets"),
        (JOB + '[[assert]]\njob = "aa"\nmax = 1', 4, 'Did you mean "a"?'),
        (ASSERT, 3, "either equals, or min and max"),
        (ASSERT + "equals = 0.5", 3, "Add a tolerance"),
        (ASSERT + 'equals = "0.5"\ntolerance = 0.1', 3, "without quotes"),
        (ASSERT + "min = 2\nmax = 1", 3, "min above its max"),
        (ASSERT + 'table = "uncertainty"\nmax = 1', 3, "names no column"),
        (ASSERT + 'max = 1\n[[assert]]\njob = "a"\nmaxx = 1', 8, 'Did you mean "max"?'),
    ],
)
def test_a_problem_is_given_with_its_line_and_cure(write, text, line, message):
    with pytest.raises(InputError) as refused:
        jobs(write, text)
    assert str(refused.value).startswith(f"w.toml:{line}: ")
    assert message in str(refused.value)


def test_all_problems_come_at_once_in_the_order_of_the_file(write):
    text = f'titel = "x"\n[[assert]]\njob = "a"\n{JOB}sed = 1\nreport = "no"\n[jobs.b]\ncommand = "x"'
    with pytest.raises(InputError) as refused:
        jobs(write, text)
    assert re.findall(r"w\.toml:(\d+)", str(refused.value)) == ["1", "2", "6", "7", "9"]


@pytest.mark.parametrize(("text", "message"), [("", "jobs is missing"), ("[outputs]", "is a model, not a")])
def test_what_is_no_workflow_is_refused(write, text, message):
    with pytest.raises(InputError, match=message):
        jobs(write, text)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_any_usual_encoding_is_read(tmp_path, encoding):
    (path := tmp_path / "w.toml").write_bytes(f'title = "Côte"\n{JOB}'.replace("\n", "\r\n").encode(encoding))
    workflow = read_workflow(path)
    assert (workflow.title, bool(workflow.warnings)) == ("Côte", encoding == "cp1252")


def test_results_go_beside_the_workflow_unless_it_says_otherwise(write):
    assert read_workflow(write("flows/w.toml", JOB)).out == Path("flows/results/w")
    assert read_workflow(write("flows/w.toml", f'out = "../there"\n{JOB}')).out == Path("there")


ATOMS = st.one_of(st.integers(), st.booleans(), st.text("a/.\\: é*-", max_size=4), st.floats(-2, 2))
VALUES = st.recursive(
    ATOMS.map(json.dumps),
    lambda inner: (
        st.lists(inner, max_size=3).map(lambda items: f"[{', '.join(items)}]")
        | inner.map("{{ b = {} }}".format)
    ),
    max_leaves=4,
)
KEYS = [f"{prefix}{key}" for key in Settings.model_fields for prefix in ("", "matrix.")]


@settings(max_examples=200, suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow])
@given(
    st.dictionaries(st.sampled_from(KEYS), VALUES, max_size=2),
    st.dictionaries(st.sampled_from(list(Assertion.model_fields)), VALUES, max_size=2),
)
def test_any_values_are_refused_by_line_or_give_plain_folder_names(write, job, assertion):
    sections = {"[jobs.a]": {"model": '"sir"'} | job, "[[assert]]": {"job": '"a"', "max": "1"} | assertion}
    lines = [line for head, keys in sections.items() for line in (head, *map(" = ".join, keys.items()))]
    try:
        names = list(jobs(write, "\n".join(lines)))
    except InputError as error:
        assert re.match(r"w\.toml:\d+: ", str(error))
    else:
        assert names
        assert all(re.fullmatch(r"a(-[\w.-]*\w)?", name) for name in names)
