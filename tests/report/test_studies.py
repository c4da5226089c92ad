"""A study has the page of a run, is drawn again from its folder, and shows itself in a notebook."""

import shutil
import subprocess
from pathlib import Path

import pytest

import uqpipe

ODD = r"<script>$\bad{&%"
MODEL = f"""
title = '{ODD}'
caveat = 'Only a sketch {ODD}'
ranges = "sis.csv"
[equations]
I = "beta*(1 - I)*I - gamma*I"
[initial]
I = 0.01
[time]
end = 8
points = 3
[r0]
infected = ["I"]
new_infections = {{ I = "beta*(1 - I)*I" }}
[scenarios.'[{ODD}']
beta = "beta/2"
[[published]]
source = '{ODD}'
quantity = "R0"
value = "2.0"
"""
# The options of each, and something that its page must show.
STUDIES = {
    "simulate": ({}, "The table has 3 times"),
    "reproduce": ({}, "Only a sketch"),
    "equilibria": ({"along": "beta"}, "is forward"),
    "scenarios": ({"samples": 8}, "R0 is most often lowest"),
    "sweep": ({"vary": "beta", "points": 3, "samples": 0}, "R0 crosses 1 at beta = 1"),
}


def drawn(folder):
    files = [*folder.glob("report.html"), *folder.glob("figures/*"), *folder.glob("latex/*")]
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in files}


@pytest.mark.parametrize("command", STUDIES)
def test_a_study_is_drawn_the_same_from_its_files_alone(command, write, cli, monkeypatch):
    write("sis.csv", "parameter,baseline,low,high\nbeta,2,0.5,3\ngamma,1,0.9,1.1")
    options, words = STUDIES[command]
    study = getattr(uqpipe, command)(write("sis.toml", MODEL), **options)
    first = drawn(study.save("first"))
    for page in (first["report.html"].decode(), study._repr_html_()):
        assert words in page
        assert ODD not in page
        assert "&lt;script&gt;" in page
    assert first["report.html"].count(b"<figure>") == len(study.figures) > 0
    assert study.plot()._repr_png_().startswith(b"\x89PNG")

    folder = study.save("second", report=False)
    Path("sis.toml").unlink()
    monkeypatch.delattr("uqpipe._ode.solver.trajectories.Trajectories.solve")
    assert cli("report", folder).status == 0
    assert drawn(folder) == first

    if shutil.which("pdflatex"):
        latex = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "all"]
        assert subprocess.run(latex, cwd=folder / "latex", capture_output=True).returncode == 0
    assert (b"Only a sketch" in first["latex/summary-1.tex"]) == (command == "reproduce")


def test_an_edited_study_is_refused_unless_edits_are_allowed(write):
    uqpipe.reproduce(["malaria-endemic", "malaria-recovery"], out="out", report=False)
    for file in (Path("out/comparison.csv"), Path("out/malaria-recovery/inputs/model.toml")):
        file.write_bytes(file.read_bytes().replace(b"Figure", b"Plate"))
    with pytest.raises(
        uqpipe.InputError, match=r"comparison\.csv, malaria-recovery/inputs/model\.toml is not as"
    ):
        uqpipe.load_result("out")
    study = uqpipe.load_result("out", allow_edits=True)
    assert "Plate 3" in set(study.table["source"])
    assert "was changed after the run" in study._repr_html_()


@pytest.mark.parametrize("command", ["equilibria", "reproduce", "scenarios", "sweep"])
def test_a_study_of_format_1_opens_and_gains_a_page(command, cli):
    folder = shutil.copytree(Path(__file__).parents[1] / "results/format-1-studies" / command, Path("old"))
    before = {file: file.read_bytes() for file in folder.glob("*.csv")}
    study = uqpipe.load_result(folder)
    assert {f"{name}.csv" for name in study.tables} == {file.name for file in before}
    assert cli("report", folder).status == 0
    assert (folder / "report.html").read_text("utf-8").count("<figure>") == len(study.figures) > 0
    assert before == {file: file.read_bytes() for file in before}
