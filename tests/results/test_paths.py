"""Results get published, and so hold no path of the machine that made them."""

from pathlib import Path

import pytest

from uqpipe._files import without_folders

HOME = "Jo's secret (work)"
MODEL = """
    ranges = "t.csv"
    equations = { S = "b*I - 4*a*S*I", I = "4*a*S*I - b*I*pi/3" }
    initial = { S = 0.9, I = 0.1 }
    r0 = { infected = ["I"], new_infections = { I = "4*a*S*I" } }
    scenarios.half = { a = "a/2" }
    published = [{ source = "Table 1", quantity = "R0", value = "3.6" }]
"""
FUNCTION = """
    from pathlib import Path
    def f(a, b):
        return (a, b) if a < 0.9 else Path(__file__).with_name("lost").joinpath("data.csv").read_text()
"""
WORKFLOW = """
    [defaults]
    samples = 16
    report = false
    [jobs.good]
    model = "m.toml"
    [jobs.bad]
    model = "f.py:f"
    ranges = "t.csv"
    outputs = "none"
    [[assert]]
    job = "good"
    max = -5
"""
SMALL = "--samples 32 --jobs 1 --no-report"


@pytest.mark.parametrize(
    ("command", "named"),
    [
        ("sample-and-run @m.toml --ranges @t.csv " + SMALL, "t.csv:4"),
        ("sample-and-run @f.py:f --ranges @t.csv --allow-failures " + SMALL, "data.csv"),
        ("scenarios @m.toml " + SMALL, "m.toml:2"),
        ("sweep @m.toml --vary a --points 3 " + SMALL, "t.csv:4"),
        ("reproduce @m.toml --no-report", "t.csv:4"),
        ("equilibria @m.toml --no-report", "t.csv:4"),
        ("sample --ranges @t.csv --samples 16", "t.csv:4"),
        ("analyze --data @d.csv --outputs y --no-report", "d.csv:32"),
        ("batch @w.toml --jobs 1", "f.py:f"),
    ],
)
def test_no_command_stores_the_folder_of_a_file(write, cli, command, named):
    write(f"{HOME}/t.csv", "parameter,baseline,low,high\na,0.5,0.1,1\nb,0.5,0.1,1\nspare,5,0,1\n")
    write(f"{HOME}/d.csv", "x,y\n" + "".join(f"{x},{x * x % 7}\n" for x in range(30)) + "total,\n")
    for name, text in {"m.toml": MODEL, "f.py": FUNCTION, "w.toml": WORKFLOW}.items():
        write(f"{HOME}/{name}", text)
    out = Path(HOME, "out").resolve()
    done = cli(*(word.replace("@", f"{out.parent}/") for word in command.split()), "--out", out)
    assert done.status == command.startswith("batch"), done.err
    stored = {path: path.read_bytes() for path in out.rglob("*") if path.is_file()}
    assert [path for path, content in stored.items() if b"secret" in content] == []
    assert any(named.encode() in content for path, content in stored.items() if path.suffix == ".json")


@pytest.mark.parametrize(
    "text",
    ['the unit "/day/person"', "beta /N/2 and S/tmp/x", "tcp://node/a/b.csv", "data/t.csv:4", "1 / 2", "/"],
)
def test_what_is_no_absolute_path_stays(text):
    assert without_folders(text) == text


def test_every_path_in_a_text_is_cut_even_if_its_folder_is_gone(tmp_path):
    text = f"{tmp_path}/a.csv:3 and {tmp_path}/gone/b.xlsx[Sheet 1]: 1/x in '/no such/place/c.txt'"
    assert without_folders(text) == "a.csv:3 and b.xlsx[Sheet 1]: 1/x in 'c.txt'"
    assert without_folders(repr(r"C:\Users\Jo Doe\d.csv")) == "'d.csv'"
