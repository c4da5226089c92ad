import datetime
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from uqpipe import _limits
from uqpipe._errors import InputError
from uqpipe._tables.data import ROW_NAMES, read_data

EXPECTED = {"run": [1, 2, 3], "beta": [0.25, 1.125, 3e-05], "peak": [1200.5, np.nan, -7]}
CLEAN = "run,beta,peak\n1,0.25,1200.5\n2,1.125,\n3,3e-05,-7\n"
FORMS = {
    "clean": CLEAN,
    "no last newline": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces after commas": CLEAN.replace(",", ", "),
    "trailing commas": CLEAN.replace("\n", ",,\n"),
    "trailing commas under the header": "run,beta,peak\n1,0.25,1200.5,\n2,1.125,,\n3,3e-05,-7,\n",
    "empty first column": "," + CLEAN.strip().replace("\n", "\n,"),
    "empty rows": CLEAN.replace("\n", "\n\n,,\n"),
    "title": "Results, third try\nSeed:,42\n\n" + CLEAN,
    "padded title": "Results,,\n,,\n" + CLEAN,
    "comments": "# made today\n" + CLEAN.replace("\n2,", "\n# restarted, twice, by, hand\n2,"),
    "fenced": f"```csv\n{CLEAN}```\n",
    "joined files": CLEAN.replace("\n2,", "\nrun,beta,peak\n2,"),
    "German": "sep=;\nrun;beta;peak\n1;0,25;1.200,5\n2;1,125;#NV\n3;3,00E-05;-7\n",
    "quoted commas": 'run,beta,peak\n1,"0,25","1 200,5"\n2,"1,125",\n3,"3,0e-5",−7\n',
    "formatted": 'run,beta,peak\n1,25%,"1,200.5"\n2,9/8,n/a\n3,3×10^-5,-7\n',
    "write.csv": '"","run","beta","peak"\n"1",1,0.25,1200.5\n"2",2,1.125,NA\n"3",3,3e-05,-7\n',
    "write.table": '"run" "beta" "peak"\n"1" 1 0.25 1200.5\n"2" 2 1.125 NA\n"3" 3 3e-05 -7\n',
    "write.table with commas": '"run","beta","peak"\n"a",1,0.25,1200.5\n"b",2,1.125,NA\n"c",3,3e-05,-7\n',
    "savetxt": "# run beta peak\n1.0e+00 2.5e-01 1.2005e+03\n2.0e+00 1.125e+00 nan\n3 3.0e-05 -7.0e+00\n",
    "savetxt with commas": "# " + CLEAN,
    "Fortran": "  run  beta     peak\n   1  2.5D-01  1200.5\n   2  1.125    NaN\n   3  3.0D-05  -7.\n",
    "Markdown": "Text\n\n| run | **beta** | peak |\n|--|--|--|\n|1|0.25|1200.5|\n|2|1.125|–|\n|3|3e-5|-7|\n",
    "LaTeX": r"\begin{tabular}{lll}run&beta&peak\\"
    "\n"
    r"1&0.25&1200.5\\2&1.125&--\\3&$3e-5$&$-7$\end{tabular}",
}


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "out.csv").write_bytes(text.encode(encoding))
        return read_data(tmp_path / "out.csv", **options)

    return read


def check(data):
    assert [name for name in data.names if data.is_numeric(name)] == list(EXPECTED)
    for name, values in EXPECTED.items():
        np.testing.assert_array_equal(data.numbers(name), values)


@pytest.mark.parametrize("wanted", [(), ("peak",), ("absent",)])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_numbers(read, form, wanted):
    data = read(FORMS[form], wanted=wanted)
    check(data)
    assert data.warnings == ()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_every_encoding_gives_the_same_numbers(read, encoding):
    data = read(("Größe\n" + CLEAN).replace("\n", "\r\n"), encoding)
    check(data)
    assert data.lines.tolist() == [3, 4, 5]
    assert len(data.warnings) == (encoding == "cp1252")


def test_lines_are_the_files_own(read):
    assert read(FORMS["empty rows"]).lines.tolist() == [4, 7, 10]
    data = read('run,note,y\n007,"two\nlines",1\n008, plain ,2\n')
    assert (data.lines.tolist(), data.texts("run")) == ([2, 4], ["007", "008"])
    assert (data.texts("note"), data.is_numeric("note")) == (["two\nlines", "plain"], False)


@given(
    values=st.lists(st.floats(), min_size=1, max_size=20),
    form=st.sampled_from([(",", "."), ("\t", "."), (" ", "."), (";", ",")]),
)
def test_floats_come_back_exactly(tmp_path_factory, values, form):
    path = tmp_path_factory.mktemp("data") / "out.csv"
    frame = pd.DataFrame({"x": 0.5, "y": values})
    frame.to_csv(path, sep=form[0], decimal=form[1], na_rep="NA")
    np.testing.assert_array_equal(read_data(path).numbers("y"), values)


def test_frames_parquet_and_workbooks(tmp_path):
    frame = pd.DataFrame(EXPECTED)
    frame.set_index("run").to_parquet(tmp_path / "out.parquet")
    with pd.ExcelWriter(tmp_path / "out.xlsx") as book:
        pd.DataFrame({"setting": ["seed"], "value": [1]}).to_excel(book, sheet_name="About")
        frame.to_excel(book, sheet_name="Runs", startrow=2, startcol=1)
    frames = [frame, frame.convert_dtypes(), frame.astype(object), frame.astype("string")]
    for source in (*frames, tmp_path / "out.parquet", tmp_path / "out.xlsx"):
        data = read_data(source, wanted=["peak"])
        check(data)
        assert data.texts("run") == ["1", "2", "3"]
    assert (data.names[0], data.lines.tolist()) == (ROW_NAMES, [4, 5, 6])
    with pytest.raises(InputError, match=r"holds 2 tables .*\[About\].*\[Runs\]"):
        read_data(tmp_path / "out.xlsx")


def test_a_date_in_a_workbook_is_named(tmp_path):
    book = openpyxl.Workbook()
    for row in (["x", "y"], [1, 1.125], [2, datetime.date(2026, 1, 18)], [3, "#DIV/0!"], [4, 2]):
        book.active.append(row)
    book.save(tmp_path / "out.xlsx")
    with pytest.raises(InputError, match=r'\[Sheet\]:3: y "2026-01-18" is a date[^\n]*$'):
        read_data(tmp_path / "out.xlsx").numbers("y")


def test_infinities_truth_values_and_failures(read):
    data = read("y\nInf\n-Inf\nTRUE\nfalse\n-nan(ind)\n#DIV/0!\nmissing\n")
    np.testing.assert_array_equal(data.numbers("y"), [np.inf, -np.inf, 1, 0, np.nan, np.nan, np.nan])


def test_one_column_keeps_its_decimal_commas_and_its_spaces(read):
    assert read("peak size\n0,5\n1,25\n").numbers("peak size").tolist() == [0.5, 1.25]


def test_aligned_columns_may_have_spaces_in_their_names(read):
    assert read("run id   peak size\n1        0.5\n2        1.5\n").names == ("run id", "peak size")


def test_a_header_of_times_is_found_by_a_wanted_name(read):
    assert read("Prevalence\nrun,0,10,20\n1,5,6,7\n", wanted=["run"]).names == ("run", "0", "10", "20")


def test_a_stray_word_leaves_a_column_numeric_and_is_named(read):
    data = read("day,y\n2026-01-18,1\n2026-01-19,failed\n2026-01-20,2\n2026-01-21,1 kg\n")
    assert (data.is_numeric("day"), data.is_numeric("y")) == (False, True)
    with pytest.raises(InputError, match=r'out.csv:3: y "failed" is not a number.*\n.*out.csv:5: y "1 kg"'):
        data.numbers("y")


@pytest.mark.parametrize("text", ["x\ty\n1\t1,500\n", "x;y\n1;1.500\n", "x;y\n1;1,500\n2;0,5\n3;0.5\n"])
def test_an_ambiguous_cell_is_named(read, text):
    data = read(text)
    assert data.is_numeric("y")
    with pytest.raises(InputError, match=r'out.csv:2: y "1.500" is ambiguous'):
        data.numbers("y")


@pytest.mark.parametrize(
    ("text", "values", "warning"),
    [
        ("x;y\n0,5;1.500\n", [1500], 'y "1.500" is read as thousands'),
        ("x;y\n0,5;1.500\n0,5;0.25\n", [1.5, 0.25], "both points and commas"),
        ("x,y\n1,2\n2,3\nTotal,5\nSource: our runs,\n", [2, 3], ':4: the row "Total" is left out'),
        ("x,y\n-,1/day\n1,2\n", [2], ":2: the row is left out, as it has no number"),
        ("x,y\n1,2\n2", [2, np.nan], ":3: the row has 1 cells and the header 2"),
    ],
)
def test_what_is_doubtful_gets_a_warning(read, text, values, warning):
    data = read(text)
    np.testing.assert_array_equal(data.numbers("y"), values)
    assert warning in data.warnings[-1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("1,2\n3,4\n", "no header row"),
        ("1 2\n3 4\n", "no header row"),
        ("x,y\n", "no rows"),
        ("x,y,x\n1,2,3\n", 'more than one column is named "x"'),
        ("run,y\n1,0,5\n2,0,75\n", ":2: the row has more cells than the header"),
        ("run,y,\n1,0,5\n2,0,75\n", ":2: the row has more cells than the header"),
        ("x y z\n1 2 3\n4 5\n6 7 8\n", ":3: the row has 2 cells and the header 3"),
        ('x,y\n1,2\n3,"4\n5,6\n', ":3: a quote"),
        pytest.param("a," * 20_001, "limit of 20,000 cells", id="wide"),
        ("PAR1\0\0\0", "damaged or unfinished Parquet"),
    ],
)
def test_a_bad_file_is_refused_with_the_cause(read, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(text)


def test_an_unknown_column_gets_the_nearest_name(read):
    with pytest.raises(InputError, match='Did you mean "peak"'):
        read(CLEAN).numbers("Peek")


def test_a_file_past_the_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr(_limits, "DATA_FILE_BYTES", 10)
    with pytest.raises(InputError, match="larger than the limit"):
        read(CLEAN)
