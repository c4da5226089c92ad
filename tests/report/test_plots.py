import io
import itertools

import matplotlib
import numpy as np
import pytest
import seaborn
from matplotlib import pyplot
from matplotlib.collections import LineCollection, QuadMesh
from matplotlib.figure import Figure

import uqpipe
from uqpipe._report.plots.chart import scale_for
from uqpipe._report.saving import files_of
from uqpipe._report.style import PALETTE, figure_style, file_stem
from uqpipe._report.symbols import label, plain

EVERY_METHOD = "local,prcc,sobol,efast,morris,pawn,delta"


@pytest.fixture
def ishigami(built_in):
    return built_in("ishigami", methods=EVERY_METHOD, samples=256, second_order=True)


@pytest.fixture
def awkward(folder):
    return uqpipe.load_result(folder)


def ticks(axes):
    return [text.get_text() for text in axes.get_yticklabels()]


def assert_legible(figure):
    """Nothing leaves the figure, and no row's label touches the next."""
    figure.draw_without_rendering()
    box, (width, height) = figure.get_tightbbox(), figure.get_size_inches()
    assert min(box.x0, box.y0, width - box.x1, height - box.y1) > -0.01
    for axes in figure.axes:
        boxes = [text.get_window_extent().padded(-0.5) for text in axes.get_yticklabels() if text.get_text()]
        assert not any(a.overlaps(b) for a, b in itertools.pairwise(boxes))


def test_bars_and_intervals_are_the_numbers_of_their_labels(awkward):
    (axes,) = awkward.plot_indices(methods="prcc").axes
    rows = awkward.indices.query("output == 'R0' and method == 'prcc'")
    rows = rows.set_index(rows["parameter"].map(label)).loc[ticks(axes)]
    assert len(rows) == 3
    (bars,) = axes.containers
    (lines,) = (each for each in axes.collections if isinstance(each, LineCollection))
    assert [bar.get_width() for bar in bars] == list(rows["value"])
    assert [bar.get_center()[1] for bar in bars] == pytest.approx(axes.get_yticks())
    assert [list(line[:, 0]) for line in lines.get_segments()] == rows[["low", "high"]].to_numpy().tolist()


def test_a_heat_map_holds_the_numbers_of_its_labels(awkward):
    figure = awkward.plot_over_time(methods="local")
    axes = figure.axes[0]
    (mesh,) = (each for each in axes.collections if isinstance(each, QuadMesh))
    rows = awkward.indices.query("output == 'r0' and method == 'elasticity'")
    expected = [rows[rows["parameter"].map(label) == name]["value"] for name in ticks(axes)]
    assert np.array_equal(mesh.get_array(), expected)
    assert axes.get_xlabel() == r"Time (\$ days_%)"
    assert_legible(figure)


def test_every_method_has_a_panel_and_fixed_parameters_are_not_zeros(ishigami):
    figure = ishigami.plot_indices()
    assert len(figure.axes) == len(EVERY_METHOD.split(","))
    assert [text.get_text() for text in figure.axes[1].texts] == ["fixed", "fixed"]
    assert_legible(figure)


def test_the_ishigami_pair_is_in_its_cell(ishigami):
    figure = ishigami.plot_interactions()
    axes = figure.axes[0]
    cells = axes.collections[0].get_array()
    row, column = np.unravel_index(cells.argmax(), cells.shape)
    assert {ticks(axes)[row], axes.get_xticklabels()[column].get_text()} == {label("x1"), label("x3")}
    assert_legible(figure)


def test_sixty_parameters_with_long_names_are_legible(algebraic):
    names = [f"the_rate_of_something_rather_long_{k}" if k % 2 else f"beta_{k}" for k in range(60)]
    expression = "+".join(f"{0.9**k:.4f}*{name}" for k, name in enumerate(names))
    result = algebraic({"y": expression}, [f"{name},1,0.5,1.5" for name in names], samples=128)
    figure = result.plot_indices(top=60)
    assert len(set(ticks(figure.axes[0]))) == 60
    for each in (figure, result.plot_scatter(), result.plot_convergence()):
        assert_legible(each)


def test_a_few_long_names_leave_titles_whole_and_numbers_apart(algebraic):
    a, b, output = "the_rate_of_something_rather_long", "another_quite_long_parameter", "a_long_output_" * 3
    rows = [f"{a},1,0.5,1.5", f"{b},2e-5,1e-5,3e-5"]
    result = algebraic({output: f"{a}^0.5/({b}*1e5)^0.4"}, rows, second_order=True)
    bars = [result.plot_indices(), result.plot_indices(methods="sobol")]
    for figure in (*bars, result.plot_interactions(), result.plot_scatter()):
        assert_legible(figure)
        assert all(figure.bbox.x0 < text.get_window_extent().x0 for text in figure.texts)
        for axes in figure.axes:
            low, high = axes.get_xlim()
            numbers = [t for t in axes.get_xticklabels() if low <= t.get_position()[0] <= high]
            texts = [*numbers, axes.xaxis.label, axes.xaxis.offsetText]
            boxes = [text.get_window_extent() for text in texts if text.get_text()]
            assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))


def test_groups_and_parameters_get_separate_rows(algebraic):
    rows = ["a,1,0,2,both $x$", "b,1,0,2,both $x$", "c,1,0,2,"]
    result = algebraic({"y": "3*a + 2*b + c"}, rows, "parameter,baseline,low,high,group")
    local, _, sobol = result.plot_indices().axes
    assert ticks(local) == ["$a$", "$b$", "$c$"]
    assert ticks(sobol) == [r"both \$x\$", "$c$"]
    assert [axes.get_xlabel() for axes in result.plot_scatter().axes] == ["$a$", "$b$", "$c$"]


def test_plots_leave_global_state_alone_and_show_in_a_notebook(awkward):
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30}):
        before = dict(matplotlib.rcParams)
        figures = [awkward.plot_uncertainty(), awkward.plot_uncertainty("r0")]
        assert dict(matplotlib.rcParams) == before
    assert pyplot.get_fignums() == []
    for figure in figures:
        assert isinstance(figure, Figure)
        assert figure._repr_png_().startswith(b"\x89PNG")
        assert_legible(figure)


@pytest.mark.parametrize(
    ("plot", "options", "message"),
    [
        ("indices", {"output": "flt"}, 'Did you mean "flat"'),
        ("indices", {"methods": "sobel"}, 'Did you mean "sobol"'),
        ("indices", {"methods": []}, "Use local, prcc, sobol"),
        ("indices", {"top": 0}, "1 or more"),
        ("indices", {"output": "flat", "methods": "prcc"}, "undefined: the output is constant"),
        ("indices", {"output": "r0", "methods": "prcc"}, "Use plot_over_time"),
        ("over_time", {"output": "R0"}, "Use plot_indices"),
        ("scatter", {"parameters": ["betah"]}, 'Did you mean "beta_h"'),
        ("uncertainty", {"output": "flat"}, "constant"),
        ("interactions", {}, "second_order=True"),
    ],
)
def test_what_cannot_be_drawn_is_explained(awkward, plot, options, message):
    with pytest.raises(uqpipe.InputError, match=message):
        getattr(awkward, f"plot_{plot}")(**options)


def test_a_notebook_summary(awkward, text_of):
    assert "<b>" not in awkward._repr_html_()
    assert "R0 is 2.487 at the baseline" in text_of(awkward._repr_html_())
    assert "outputs R0, r0, flat; methods local, prcc, sobol" in repr(awkward)


def test_an_axis_counts_what_it_hides():
    sample = np.random.default_rng(0).normal(size=1000)
    assert (scale_for(sample).log, scale_for(sample).hidden) == (False, 0)
    assert scale_for(np.append(sample, [1e9, -1e9])).hidden == 2
    skewed = scale_for(np.append(np.exp(2 * sample), 0))
    assert (skewed.log, skewed.hidden) == (True, 1)


def test_any_text_can_be_drawn_under_any_name():
    names = ["y", "Y", "../y", "a/b", "a_b", "β", "γ", "nul", "", "x" * 300]
    with figure_style():
        figure = Figure(figsize=(1, 1))
        figure.suptitle(" ".join([plain("$\\frac{ $ \\$ \0 中"), label("beta_h")]))
        assert files_of(figure)[0].startswith(b"%PDF")
    stems = []
    for name in names:
        stems.append(file_stem(name, stems))
    assert not any("/" in stem or "." in stem for stem in stems)
    assert len({stem.lower() for stem in stems}) == len(names)
    assert all(stem.isascii() and len(stem) < 100 and stem != "nul" for stem in stems)


def test_a_dollar_is_shown_as_a_dollar():
    with figure_style(portable=True), matplotlib.rc_context({"svg.fonttype": "none"}):
        figure, stream = Figure(), io.StringIO()
        figure.suptitle(plain("$1 to $2_a"))
        figure.savefig(stream, format="svg")
    assert ">$1 to $2_a<" in stream.getvalue()


def test_the_palette_is_seaborns_for_colour_blindness():
    assert list(PALETTE) == seaborn.color_palette("colorblind").as_hex()


def test_an_index_with_no_interval_is_a_hollow_bar_and_is_said_to_be_doubtful(algebraic, said):
    result = algebraic(
        {"y": "max(a + b - 1.9, 0)"}, ["a,0.5,0,1", "b,0.5,0,1"], methods="sobol", samples=1024
    )
    (axes,) = result.plot_indices().axes
    assert [[bar.get_facecolor()[3] for bar in bars] for bars in axes.containers] == [[0, 0], [0, 0]]
    assert not any(each.get_segments() for each in axes.collections if isinstance(each, LineCollection))
    assert "The samples leave open the order of" in said(result, "y")
    assert "no interval, as the variance rests on a few samples" in said(result, "y")
