"""A method is one module and one name in the list, and the rest of uqpipe follows."""

import subprocess
import sys
from pathlib import Path

import pytest

import uqpipe
from uqpipe._analysis import methods
from uqpipe._analysis.methods.record import Article
from uqpipe._batch.changes import what_moved
from uqpipe._cli.terminal import show_result
from uqpipe._commands.record import COMMANDS

SPEARMAN = '''
"""Spearman's rank correlation: each parameter's monotone effect, with no allowance for the others."""

import numpy as np

from uqpipe._analysis.estimate import Estimate, Estimation
from uqpipe._analysis.methods.record import Article, Index, Method, Sentences, Usage
from uqpipe._analysis.responses import Responses
from uqpipe._analysis.sample import ranks

_RHO = Index("spearman", "Spearman", "rank correlation", signed=True, bounded=True)
_PAPER = Article(
    "Spearman, C. (1904). The proof and measurement of association between two things. "
    "American Journal of Psychology 15, 72–101."
)


def _spearman(responses: Responses) -> Estimation:
    names, tally = responses.design.names, responses.tally
    rho, margin = np.full((2, len(names), len(responses.times)), np.nan)
    for time in np.flatnonzero(responses.usable):
        rows = np.vstack([responses.inputs.values.T, tally.kept[time]])[:, ~np.isnan(tally.kept[time])]
        rho[:, time] = np.corrcoef(ranks(rows))[-1, :-1]
        margin[:, time] = 1.96 * (1 - rho[:, time] ** 2) / np.sqrt(rows.shape[1])
    estimate = Estimate.of(responses.output.name, _RHO.name, names, responses.times, rho, margin)
    return Estimation([responses.screen(estimate, tally.failed, "rows")])


def _describe(usage: Usage) -> Sentences:
    yield from ("Rank correlations", [_PAPER], f" were computed on {usage.rows:,} rows. ")


SPEARMAN = Method(
    name="spearman",
    label="Spearman",
    title="Rank correlation",
    meaning="A rank correlation is the strength and sign of a monotone trend.",
    describe=_describe,
    indices=(_RHO,),
    design="lhs",
    estimator=_spearman,
    on_data=True,
)
'''


@pytest.fixture
def registered(tmp_path, monkeypatch):
    (tmp_path / "added").mkdir()
    (tmp_path / "added/spearman.py").write_text(SPEARMAN, encoding="utf-8")
    monkeypatch.setattr(methods, "__path__", [*methods.__path__, str(tmp_path / "added")])
    monkeypatch.setattr(methods, "NAMES", (*methods.NAMES, "spearman"))
    yield
    sys.modules.pop(f"{methods.__name__}.spearman", None)


def test_a_new_method_reaches_every_table_and_the_page(registered, algebraic, tmp_path, text_of, capsys):
    out, rows = tmp_path / "out", ["a,1,0,2", "b,1,0,2"]
    result = algebraic({"y": "a - 9*b"}, rows, methods="local,spearman", out=out)
    rho = result.indices.query("method == 'spearman'").set_index("parameter")["value"]
    assert rho["b"] == pytest.approx(-9 / 82**0.5, abs=0.01)
    assert (out / "ranking.csv").read_text().splitlines()[:2] == [
        "output,parameter,elasticity,spearman,disagree,note",
        "y,b,1,1,False,",
    ]
    page = text_of((out / "report.html").read_text("utf-8"))
    for words in (
        "By the rank correlation, y depends most on b",
        "Table of indices: Local, Spearman",
        "A rank correlation is the strength and sign of a monotone trend.",
        "Rank correlations (Spearman 1904) were computed on 256 rows.",
        "American Journal of Psychology 15, 72–101.",
    ):
        assert words in page
    assert "& Spearman &" in (out / "latex/y-indices.tex").read_text()
    assert r"\cite{spearman1904}" in (out / "latex/methods.tex").read_text()
    assert "@article{spearman1904," in (out / "latex/references.bib").read_text()
    assert [axes.get_xlabel() for axes in result.plot_indices().axes] == ["Local index", "Rank correlation"]
    show_result(COMMANDS["sample-and-run"], result._data, Path("out"))
    assert ["parameter", "local", "Spearman"] in map(str.split, capsys.readouterr().out.splitlines())

    algebraic({"y": "9*a - b"}, rows, methods="spearman", out=tmp_path / "later")
    assert "y, spearman, a" in [move.row for move in what_moved(out, tmp_path / "later").moves]


def test_a_misspelt_new_method_is_suggested(registered):
    with pytest.raises(uqpipe.InputError, match='Did you mean "spearman"'):
        uqpipe.run("sir", methods="spearmen")


def test_the_names_are_listed_without_numpy():
    script = (
        "import sys; from uqpipe._analysis.methods import METHODS; print(*METHODS, 'numpy' in sys.modules)"
    )
    shown = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert shown.stdout.split() == [*methods.NAMES, "False"]


@pytest.mark.parametrize(
    ("ending", "expected"),
    [
        ("4, 18155. doi:10.1/a.b", ("4", "18155", "10.1/a.b")),
        ("6, 65–70.", ("6", "65–70", None)),
        ("2. doi:10.1/x", ("2", None, "10.1/x")),
    ],
)
def test_a_reference_is_split_into_its_fields(ending, expected):
    article = Article(
        f"van Dam, P. and Roe, K. P.-S. (2002). Toward 2.0. A design. Models & Software {ending}"
    )
    assert (article.key, article.citation) == ("dam2002", "van Dam and Roe 2002")
    assert (article.title, article.journal) == ("Toward 2.0. A design", "Models & Software")
    assert (article.volume, article.pages, article.doi) == expected
