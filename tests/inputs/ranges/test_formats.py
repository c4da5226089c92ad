import math

import numpy as np
import openpyxl
import pytest
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont
from SALib.util import read_param_file, scale_samples
from scipy import stats

from uqpipe import InputError
from uqpipe._inputs.ranges import read_ranges
from uqpipe._tables.data import read_data
from uqpipe._tables.finding import read_document
from uqpipe._tables.workbook import _raised_strings, examined

U = (np.arange(50) + 0.5) / 50
PETAB = "parameterId\tparameterScale\tlowerBound\tupperBound\tnominalValue\testimate"


def tabular(rows, preamble=""):
    return (
        preamble
        + "\\begin{tabular}{lll}\nSymbol & Value & Meaning\\\\ [0.5ex] \\hline\n"
        + rows
        + "\n\\end{tabular}"
    )


@pytest.mark.parametrize(
    "rows",
    [
        r"$a$ & 3 (1--9) & \begin{tabular}[c]{@{}l@{}}two\\ lines\end{tabular}\\ $b$ & 2 &\\",
        r"$a$ & \makecell[l]{3\\ (1--9)} &\\[2pt] $b$ & \shortstack{2} &\\",
        r"$a$ & \SI{3}{\day} (\SIrange{1}{9}{\day}) &\\ \textcolor{red}{$b$} & 2\tn{c} &\\",
        r"$a$ & 3 \cite{x}, $\mathcal{U}(1, 9)$ & \begin{minipage}{2cm}x\\ y\end{minipage}\\ $b$ & 2 &\\",
        r"\multirow{2}{*}{$a$} & \multirow{2}{*}{3 (1--9)} & one\\ & & \\ $b$ & \two &\\",
        r"\multicolumn{3}{c}{Humans}\\ $a$ & & one\\ & 3 (1--9) & two\\ $b$ & ${4 \over 2}$ &",
    ],
)
def test_latex_as_authors_write_it(read, meant, rows):
    ranges = read(tabular(rows, r"\newcommand{\two}{2}"))
    assert (meant(ranges), ranges.warnings) == ({"a": (3, 1, 9), "b": 2}, ())


@pytest.mark.parametrize(
    "rows", [r"a & \multirow{2}{*}{3} &\\ b & & x", r"a & & x\\ b & \multirow{-2}{*}{3} &"]
)
def test_a_cell_over_several_rows_belongs_to_each(read, meant, rows):
    assert meant(read(tabular(rows))) == {"a": 3, "b": 3}


@pytest.mark.parametrize(
    ("cell", "shown"),
    [
        (r"From $S$ to $I_{h}$, 50\% \emph{in vitro}", "From S to I_h, 50% in vitro"),
        (r"mm$^{-3}$\,day$^{-1}$", "mm⁻³ day⁻¹"),
        (r"M\"uller \& Garc\'{i}a \citep{a,b}", "Müller & García [a, b]"),
        (r"\$5 at $25^{\circ}$C, ages 0--4", "$5 at 25°C, ages 0–4"),
        (r"$\mu$m \unknown{word}", "μm word"),
    ],
)
def test_typeset_words_become_plain_text(read, cell, shown):
    assert read(tabular(f"a & 1 & {cell}"))["a"].description == shown


def test_markdown_goes_on_after_a_heading_and_loses_its_markup(read, meant):
    ranges = read(
        "|name|value|source|\n|-|-|-|\n|a|1|[WHO](https://x.org), **2020**|\n\n### Vectors\n|b|2|$5|"
    )
    assert meant(ranges) == {"a": 1, "b": 2}
    assert [row.source for row in ranges.parameters] == ["[WHO], 2020", "$5"]


def test_words_in_a_csv_file_stay_as_they_are(read):
    assert read("name,value,description\na,1,$x^2$ **b**")["a"].description == "$x^2$ **b**"


def raised(base, power):
    return CellRichText(base, TextBlock(InlineFont(vertAlign="superscript"), power))


@pytest.fixture
def book(tmp_path):
    def book(rows, merged=(), stray=None):
        workbook = openpyxl.Workbook()
        for row in rows:
            workbook.active.append(row)
        for cells in merged:
            workbook.active.merge_cells(cells)
        if stray:
            workbook.active[stray] = "x"
        workbook.save(tmp_path / "t.xlsx")
        return tmp_path / "t.xlsx"

    return book


def test_a_workbooks_superscripts_are_powers_or_marks(book, meant):
    rows = [
        ["name", "value"],
        ["N", raised("10", "6")],
        ["k", raised("2×10", "−3")],
        ["b", raised("0.3", "a")],
    ]
    assert meant(read_ranges(book(rows))) == {"N": 1e6, "k": 0.002, "b": 0.3}
    with pytest.raises(InputError, match="a power or a footnote mark"):
        read_ranges(book([["name", "value"], ["k", raised("14", "3")]]))


def test_a_superscript_in_a_shared_string_is_seen():
    xml = b"""<sst xmlns="x"><si><t>a</t></si>
    <si><r><t>10</t></r><r><rPr><vertAlign val="superscript"/></rPr><t>6</t></r></si></sst>"""
    assert _raised_strings(xml) == {"1": "10⁶"}


def test_data_keep_their_column_names_and_their_powers(book):
    data = read_data(book([["x", raised("m", "2")], [1, raised("10", "6")], [2, 5]]))
    assert data.numbers("m2").tolist() == [1e6, 5]


def test_merged_cells_and_a_header_on_two_rows(book, meant):
    rows = [["Parameter", "Value", "Range"], [None, None, "Min", "Max"], ["a", 3, 1, 9], ["b", 2]]
    ranges = read_ranges(book(rows, ["A1:A2", "B1:B2", "C1:D1", "C3:C4", "D3:D4"]))
    assert (meant(ranges), ranges.warnings) == ({"a": (3, 1, 9), "b": (2, 1, 9)}, ())


@pytest.mark.parametrize("stray", ["A1000000", "XFD1000000"])
def test_a_stray_cell_does_not_stretch_the_sheet(book, meant, stray):
    path = book([[], ["name", None, "value"], ["a", None, 3]], stray=stray)
    ranges = read_ranges(path)
    assert (meant(ranges), ranges["a"].line) == ({"a": 3}, 3)
    _, facts = examined(path.read_bytes(), "t", 10**6)
    assert facts["Sheet"].lines == [2, 3, 1_000_000]


def test_empty_cells_at_the_ends_are_not_kept(tmp_path):
    (tmp_path / "t.csv").write_text(
        "".join(f"{row}{',' * 30_000}\n" for row in ["name,value", "a,1", "", ""])
    )
    (grid,) = read_document(tmp_path / "t.csv").split()
    assert [row.cells for row in grid.rows] == [("name", "value"), ("a", "1")]


@pytest.mark.parametrize("header", [PETAB, PETAB.upper()])
def test_petab_scales_and_flags(read, meant, header):
    ranges = read(f"{header}\nk\tlog10\t1e-3\t1e3\t2\t1\ns\tlin\t0\t1\t0.3\t1\nv\tlog\t0\t5\t7\t0")
    assert meant(ranges) == {"k": (2, 1e-3, 1e3, "loguniform"), "s": (0.3, 0, 1), "v": 7}
    assert ranges.warnings == ()


@pytest.mark.parametrize(
    ("scale", "prior", "law", "transform"),
    [
        ("log10", "parameterScaleNormal\t0.2;0.1", stats.norm(0.2, 0.1), np.log10),
        ("log", "parameterScaleLaplace\t0.2;0.1", stats.laplace(0.2, 0.1), np.log),
        ("log10", "parameterScaleUniform\t-1;1", stats.uniform(-1, 2), np.log10),
        ("log10", "uniform\t0;4", stats.uniform(1e-9, 4 - 1e-9), np.abs),
        ("log10", "normal\t2;0.1", stats.norm(2, 0.1), np.abs),
        ("lin", "logNormal\t0.2;0.1", stats.norm(0.2, 0.1), np.log),
        ("lin", "laplace\t2;0.05", stats.laplace(2, 0.05), np.abs),
        ("lin", "gamma\t3;0.5", stats.gamma(3, scale=0.5), np.abs),
        ("lin", "chisquare\t3", stats.chi2(3), np.abs),
        ("lin", "rayleigh\t3", stats.rayleigh(scale=3), np.abs),
    ],
)
def test_petab_priors(read, scale, prior, law, transform):
    row = read(
        f"{PETAB}\tobjectivePriorType\tobjectivePriorParameters\nk\t{scale}\t1e-9\t1e3\t2\t1\t{prior}"
    )["k"]
    np.testing.assert_allclose(transform(row.ppf(U)), law.ppf(U), atol=1e-7)


def test_petab_2_and_its_faults(read, meant):
    header = (
        "parameterId\tlowerBound\tupperBound\tnominalValue\testimate\tpriorDistribution\tpriorParameters\n"
    )
    ranges = read(header + "k\t1\t9\t3\ttrue\tlog-uniform\t2;20\nc\t-inf\tinf\t0\ttrue\tcauchy\t0;1")
    assert meant(ranges) == {"k": (3, 2, 9, "loguniform"), "c": (0, "cauchy(location=0, scale=1)")}
    assert ranges["c"].ppf(np.array([0.75])) == pytest.approx(math.tan(math.pi / 4))
    with pytest.raises(InputError, match=r":2: k has .* which PEtab does not define"):
        read(header + "k\t1\t9\t3\ttrue\tnormal\t2")


@pytest.mark.filterwarnings("ignore:Two-value format")
@pytest.mark.parametrize("separator", [",", " ", "\t"])
def test_a_salib_file_is_sampled_as_salib_samples_it(read, tmp_path, separator):
    rows = ["a 1 2 g unif", "b 1 9 g logunif", "c 5 2 NA norm", "d 1 0.5 h lognorm", "e 3 0.2 h triang"]
    ranges = read("\n".join([*rows, "f 2 3 NA weibull"]).replace(" ", separator) + "\n")
    theirs = scale_samples(np.tile(U[:, None], 6), read_param_file(tmp_path / "t.txt", separator))
    np.testing.assert_allclose(np.column_stack([row.ppf(U) for row in ranges.parameters]), theirs)
    assert [row.group for row in ranges.parameters] == ["g", "g", "", "h", "h", ""]
    assert ["read as a SALib parameter file" in warning for warning in ranges.warnings] == [True]


def test_a_value_and_its_sd_are_not_taken_for_salibs_bounds(read):
    with pytest.raises(InputError, match="no header row was found"):
        read("a,5,0.5\nb,3,0.1")
