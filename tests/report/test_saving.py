"""The quick way to a figure's files shows what matplotlib's own `savefig` does."""

import io
import shutil
import subprocess

import numpy as np
import pytest
from PIL import Image

import uqpipe
from uqpipe._report.plots import indices, sample
from uqpipe._report.plots.chart import labelled
from uqpipe._report.saving import files_of
from uqpipe._report.style import DPI, figure_style
from uqpipe._report.view import RunView


def pixels(content):
    return np.asarray(Image.open(io.BytesIO(content)).convert("RGB"), dtype=int)


def shown(pdf):
    done = subprocess.run(["pdftoppm", "-r", "100", "-"], input=pdf, capture_output=True, check=True)
    assert not done.stderr
    return pixels(done.stdout)


@pytest.mark.parametrize(
    ("draw", "output"),
    [
        (indices.draw_indices, "R0"),
        (indices.draw_convergence, "R0"),
        (indices.draw_over_time, "r0"),
        (sample.draw_scatter, "R0"),
        (sample.draw_uncertainty, "r0"),
    ],
)
def test_the_files_show_what_savefig_shows(folder, draw, output, monkeypatch):
    # In a PDF, a symbol that was typeset for the PNG lies a small part of a point away.
    monkeypatch.setattr("uqpipe._report.pdf.share_formulas", lambda _: None)
    monkeypatch.setattr("uqpipe._report.measuring._layouts", {})
    run, usual_png, usual_pdf = RunView(uqpipe.load_result(folder)._data), io.BytesIO(), io.BytesIO()
    with figure_style():
        quick, usual = (labelled(draw(run.output(output)).figure, run) for _ in range(2))
        pdf, png, webp, size = files_of(quick)
        usual.set_dpi(DPI)
        usual.savefig(usual_png, format="png", dpi=DPI)
        usual.set_layout_engine("none")
        usual.savefig(usual_pdf, format="pdf", dpi=DPI)
    Image.open(io.BytesIO(png)).verify()
    assert pixels(png).shape[1::-1] == size
    assert np.array_equal(pixels(png), pixels(usual_png.getvalue()))
    assert np.array_equal(pixels(png), pixels(webp))
    assert b"/Subtype /Image" not in pdf
    if shutil.which("pdftoppm"):
        ours, theirs = shown(pdf), shown(usual_pdf.getvalue())
        # The edge of a cell may fall on the next pixel, as a viewer rounds it.
        near = [np.roll(theirs, (down, across), (0, 1)) for down in (-1, 0, 1) for across in (-1, 0, 1)]
        assert (np.abs(ours - np.array(near)).max(axis=3).min(axis=0) > 24).mean() < 1e-4
