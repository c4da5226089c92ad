import re
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import uqpipe
from uqpipe._report import report


@pytest.fixture
def undrawn(monkeypatch):
    """For tests of the text alone."""
    monkeypatch.setattr(report, "sketches", lambda *_: [])


def test_users_text_stays_text(folder, text_of):
    page = (folder / "report.html").read_text("utf-8")
    assert "<b>" not in page
    assert "<script>alert" not in page
    for text in ("=<b>Cost</b> $5 & 100% of a_b", "<script>alert(1)</script>", "=1+1 <i>x</i> $a$"):
        assert text in text_of(page)


def test_every_figure_is_a_pdf_and_a_png_and_is_linked(folder):
    links = set(re.findall(r'href="((?:figures|latex)/[^"]*)"', (folder / "report.html").read_text("utf-8")))
    assert all((folder / link).is_file() for link in links)
    figures = list((folder / "figures").iterdir())
    assert {f"figures/{file.name}" for file in figures} <= links
    assert len({file.name.lower() for file in figures}) == len(figures)
    assert {"R0-indices", "R0-prcc", "R0-sobol", "R0-convergence", "r0-bands"} <= {f.stem for f in figures}
    assert not [file for file in figures if file.name.startswith("flat")]
    for file in (folder / "figures").glob("*.png"):
        with Image.open(file) as image:
            assert image.info["dpi"] == pytest.approx((300, 300), abs=0.01)
        pdf = file.with_suffix(".pdf").read_bytes()
        assert b"/FontFile2" in pdf
        assert b"/Type3" not in pdf


def test_the_comparison_has_three_rows_and_its_caveats(folder, text_of):
    text = text_of((folder / "report.html").read_text("utf-8"))
    rows = (
        r"as published −2.000 Local, computed as stated −1(\.0+)? Local, with the inferred reading −2(\.0+)? "
    )
    assert re.search(rows, text)
    assert "The reading is inferred: the paper does not state it. A reconstruction." in text


def test_every_warning_is_on_the_page(folder, text_of):
    warnings, text = uqpipe.load_result(folder).warnings, text_of((folder / "report.html").read_text("utf-8"))
    assert warnings
    assert all(warning in text for warning in warnings)


def test_the_command_rebuilds_the_same_bytes_without_the_evaluations(folder, cli, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "copy", ignore=shutil.ignore_patterns("evaluations"))
    for name in ("figures", "latex"):
        shutil.rmtree(copy / name)
    (copy / "report.html").unlink()
    assert cli("report", copy).status == 0
    for file in [folder / "report.html", *folder.glob("figures/*"), *folder.glob("latex/*")]:
        assert (copy / file.relative_to(folder)).read_bytes() == file.read_bytes(), file.name


def test_a_reconstruction_is_labelled_in_its_figures():
    figure = uqpipe.run("malaria-awareness", methods="local", outputs="R0").plot_indices()
    assert any("reconstruction" in text.get_text() for text in figure.texts)


def test_table_4_and_the_size_of_the_main_report(built_in, text_of, tmp_path):
    page = built_in("malaria-bednets").save(tmp_path / "out") / "report.html"
    assert page.stat().st_size < 5_000_000
    text = text_of(page.read_text("utf-8"))
    assert "R0 is 3.764 at the baseline" in text
    assert "Local, as published −0.38807 −0.61054 −0.06805" in text
    assert "Local, computed as stated −0.05763666 −0.08738543 −0.02108999" in text
    assert "Local, with the inferred reading −0.3880778 −0.6105424 −0.06805443" in text


def test_a_table_of_data_has_no_baseline_or_model(undrawn, text_of, tmp_path):
    table = pd.DataFrame(np.random.default_rng(0).random((80, 2)), columns=["dose ($)", "a:b"])
    table["cost"] = table["dose ($)"] + table["a:b"] / 10
    page = uqpipe.analyze(data=table, outputs="cost").save(tmp_path / "out") / "report.html"
    text = text_of(page.read_text("utf-8"))
    assert "cost depends most on dose ($)" in text
    assert "an existing table of 80 rows and 2 inputs" in text
    assert "baseline" not in text
    assert "Latin" not in text


def test_a_function_shows_its_source(undrawn, write, text_of):
    write("f.py", "def f(a, b):\n    return {'y': a * b}  # a < b\n")
    write("f.csv", "parameter,baseline\na,2\nb,3\n")
    text = text_of((uqpipe.run("f.py:f", "f.csv", jobs=1).save("out") / "report.html").read_text("utf-8"))
    assert "y is 6.00 at the baseline" in text
    assert "return {'y': a * b} # a < b" in text


def test_many_outputs_are_all_summarised_and_the_limit_is_said(undrawn, algebraic, text_of):
    result = algebraic({f"out{k}": f"a + {k}" for k in range(52)}, ["a,1,0,2"], methods="local")
    text = text_of((result.save("out") / "report.html").read_text("utf-8"))
    assert "out51 52.00" in text
    assert "Of 52 outputs, the first 10 have figures here, and the first 50 have tables." in text


def test_the_summary_and_the_shared_style_load_no_matplotlib():
    modules = "uqpipe._commands.run.view, uqpipe._report.style, uqpipe._report.page, uqpipe._report.summary"
    subprocess.run(
        [sys.executable, "-c", f"import sys, {modules}; sys.exit('matplotlib' in sys.modules)"], check=True
    )
