"""seaborn draws the marks, and changes none of the numbers."""

import warnings

import numpy as np
import pytest
import seaborn
from matplotlib.figure import Figure

import uqpipe
from uqpipe._report.plots import marks

FUNCTIONS = ("histplot", "scatterplot", "lineplot", "barplot", "heatmap")


@pytest.fixture
def axes():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        yield Figure().subplots()


@pytest.fixture
def drawn_by(monkeypatch):
    """Gives the functions of seaborn that made marks which are still in a figure."""
    makers = {}

    def watch(name, function):
        def watched(*args, ax, **options):
            before = set(ax.get_children())
            function(*args, ax=ax, **options)
            makers.update(dict.fromkeys(set(ax.get_children()) - before, name))

        monkeypatch.setattr(seaborn, name, watched)

    for name in FUNCTIONS:
        watch(name, getattr(seaborn, name))
    return lambda figure: {makers[each] for each in figure.findobj() if each in makers and each.get_visible()}


@pytest.mark.parametrize(
    ("plot", "output", "functions"),
    [
        ("uncertainty", "R0", {"histplot"}),
        ("uncertainty", "r0", {"lineplot"}),
        ("indices", "R0", {"barplot"}),
        ("scatter", "R0", {"scatterplot", "lineplot"}),
        ("over_time", "r0", {"heatmap"}),
        ("convergence", "R0", {"lineplot"}),
    ],
)
def test_seaborn_draws_a_run(folder, drawn_by, plot, output, functions):
    assert drawn_by(getattr(uqpipe.load_result(folder), f"plot_{plot}")(output)) == functions


@pytest.mark.parametrize(
    ("command", "model", "options", "functions"),
    [
        ("simulate", "sir", {}, {"lineplot"}),
        (
            "sweep",
            "sir",
            {"vary": "beta=0.02:0.6", "samples": 0, "outputs": "R0"},
            {"lineplot", "scatterplot"},
        ),
        ("reproduce", "malaria-endemic", {}, {"barplot", "scatterplot"}),
    ],
)
def test_seaborn_draws_a_study(drawn_by, command, model, options, functions):
    study = getattr(uqpipe, command)(model, **options)
    assert set().union(*(drawn_by(study.plot(name)) for name in study.figures)) == functions


def test_a_gap_stays_a_gap_and_the_curve_is_listed_once(axes):
    marks.line(axes, range(8), [np.nan, 1, 2, np.nan, 4, 5, np.inf, 7], color="red", label="a")
    assert [list(line.get_xdata()) for line in axes.lines] == [[1, 2], [4, 5], [7]]
    assert {line.get_color() for line in axes.lines} == {"red"}
    assert axes.get_legend_handles_labels()[1] == ["a"]
    assert axes.get_legend() is None


def test_a_branch_that_turns_back_is_neither_sorted_nor_averaged(axes):
    branch = [[2, 0], [1, 1], [2, 2], [3, 2.5]]
    curves = [([0, 1], [np.nan] * 2, {"label": "none"})]
    curves += [(*np.transpose(branch) + k, {"label": str(k)}) for k in range(12)]
    marks.lines(axes, curves)
    assert [line.get_label() for line in axes.lines] == [str(k) for k in range(12)]
    assert all(np.array_equal(line.get_xydata() - k, branch) for k, line in enumerate(axes.lines))


@pytest.mark.parametrize("lengths", [[3, np.nan, -1], [np.nan, np.nan], [2]])
def test_a_missing_bar_moves_no_other(axes, lengths):
    places = 2.0 * np.arange(len(lengths))
    bars = marks.bars(axes, places, lengths, 0.5, color="red")
    assert [bar.get_width() for bar in bars] == list(np.nan_to_num(lengths))
    assert [bar.get_center()[1] for bar in bars] == pytest.approx(places)
    assert [bar.get_height() for bar in bars] == pytest.approx([0.5] * len(lengths))


def test_a_histogram_counts_what_lies_beyond_it_in_the_whole(axes):
    marks.histogram(axes, np.array([1.5, 2, 3, 50, 1e6]), np.array([1.0, 10, 100]), "red")
    corners = {tuple(corner) for corner in axes.collections[0].get_paths()[0].vertices.round(9)}
    assert {corner for corner in corners if corner[1]} == {(1, 60), (10, 60), (10, 20), (100, 20)}


@pytest.mark.parametrize(
    ("times", "edges"), [([10, 20, 30], [5, 15, 25, 35]), ([0, 2, 10], [-1, 1, 6, 14]), ([20], [19, 21])]
)
def test_a_cell_lies_at_its_time(axes, times, edges):
    cells = np.arange(2.0 * len(times)).reshape(2, -1)
    cells[0, 0] = np.nan
    mesh = marks.heat_map(axes, np.array(times, dtype=float), cells, vmin=0, vmax=6)
    corners = (mesh.get_transform() - axes.transData).transform(mesh.get_coordinates()[0])
    assert list(corners[:, 0]) == pytest.approx(edges)
    assert np.array_equal(mesh.get_array().filled(np.nan), cells, equal_nan=True)


def test_the_axes_keep_their_labels(axes):
    axes.set(xlabel="kept", yticks=[])
    marks.points(axes, [1, 2], [3, np.nan], color="red")
    assert (axes.get_xlabel(), axes.get_ylabel(), axes.yaxis.label.get_visible()) == ("kept", "", True)
    assert axes.collections[0].get_offsets().tolist() == [[1, 3]]
