import contextlib
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pasted_tables import verdict

from uqpipe import InputError
from uqpipe._inputs.ranges import read_ranges

WRAPPED = """Table 2: Parameter values
Symbol Description Baseline value Range Unit Source
β Rate of contact between 0.4 0.1 – 0.6 day−1 Smith et al. (2010)
humans and vectors
Vector parameters
μv Death rate of a
mosquito 4 × 10−2 [0.02, 0.2] 1/day Assumed
N Total population 1 250 000 – people Census 2020
"""
# A typeset fraction comes out as its numerator over its denominator.
STACKED = """Parameters Baseline value Range Dimension Reference
ω 0.005
(
5×10−5−1×10−2) Day−1 [4, 2]
σh 0.06
(
6
102 − 2
10
)
Day−1 [5, 1, 2]
µm
1
18
( 1
21 −
1
3
)
Day−1 [4, 2]
b 0.25 (0≤ b≤ 1) Dimensionless Variable
"""


def test_cells_of_several_words_and_lines(read, meant):
    ranges = read(WRAPPED)
    assert meant(ranges) == {"beta": (0.4, 0.1, 0.6), "mu_v": (0.04, 0.02, 0.2), "N": 1250000}
    assert [(row.unit, row.line) for row in ranges.parameters] == [("day−1", 3), ("1/day", 6), ("people", 8)]
    assert (ranges["mu_v"].description, ranges.warnings) == ("Death rate of a mosquito", ())


@pytest.mark.parametrize(
    "text",
    [
        "No Parameters Values\n1 β 0.4\n2 Sh (0) 20",
        "Description Symbol Value Ref.\nContact rate β 0.4 [1]\nHumans at\nthe start Sh(0) 20 Assumed",
        "Description Value Ref\nβ Contact rate 0.4 [1]\nSh(0) Humans 20 [2]",
        "Parameter\nDescription\nValue\nβ\nContact rate\n0.4\nSh(0)\nHumans\n20",
        "Parameter\nβ\nSh(0)\n\nValue\n0.4\n20",
        "Parameter Value Parameter Value\nβ 0.4 Sh(0) 20",
        "Parameter   Value   Min   Source\nβ           0.4\nSh(0)       20            Census 2020",
        '"par" "value"\n"β" 0.4  # a guess\n"Sh(0)" 20',
        "Parameter Value Source\nContact rate (β) 0.4 Assumed\nHumans at first (Sh0) 20 [3]",
    ],
)
def test_layouts_of_pasted_text(read, meant, text):
    ranges = read(text, names=["beta", "Sh0"])
    assert (meant(ranges), ranges.warnings) == ({"beta": 0.4, "Sh0": 20}, ())


@pytest.mark.parametrize("text", ["β Contact rate 0.4 Assumed\nk Stages 3 [2]", "# ours\nbeta = 0.4\nk = 3"])
def test_rows_with_no_header_load_with_a_warning(read, meant, text):
    ranges = read(text)
    assert meant(ranges) == {"beta": 0.4, "k": 3}
    assert ["there is no header" in warning for warning in ranges.warnings] == [True]


def test_exactly_the_damaged_cells_are_named(read):
    with pytest.raises(InputError) as refusal:
        read(STACKED)
    named = re.findall(r":(\d+): (\w+): (\w+) .* as a fraction has", str(refusal.value))
    assert named == [("5", "sigma_h", "range"), ("12", "mu_m", "baseline"), ("12", "mu_m", "range")]
    assert "has 3 problems" in str(refusal.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Parameter Value Source\nN 25 100\nb 0.3 Fitted", 'may be "N"|"25"|"100" or "N"|"25 100"|""'),
        ("Parameter Value Range Source\nk 14 [12, 15]", "spaces do not show which is which"),
        ("Parameter Value Source\nN 1.2 million Census", 'baseline "1.2 million" is not a finite number'),
        ("Parameter Value Source\nk 2 10−3 Smith", "10−3"),
        ("Parameter Value Source\nμ 1\n16 [3]", "as a fraction has when its bar is lost"),
        (
            "Symbol Meaning Value Source\nb Bites 0.3 Fitted\n1\nμ Deaths 16 Fitted",
            ":3: 1 stands alone on its line",
        ),
        ("Parameter Value\nk 3(cid:5)10(cid:2)6", ":2: (cid:5) stands for a sign that was lost"),
        ("Parameter\nβ\nk\nN\nValue\n0.4\n20", '"Parameter" has 3 (line 1), "Value" has 2 (line 5)'),
        ("Parameter Description Value\nb 1\nk " + "word " * 130 + "3", "limit of 120 words"),
        (
            "No symbol description\n1 λh birth rate\n2 a bites\n3 β chance\n4 b share",
            "no header row was found",
        ),
        ("μh: Birth rate. Dimension: Time -1\nγh: Recovery rate. Time -1", "no header row was found"),
    ],
)
def test_what_the_text_leaves_open_is_refused(read, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(text)


def test_text_in_columns_needs_its_names(read):
    with pytest.raises(InputError, match="no header row was found"):
        read("Parameter\nβ\nk\nValue\n0.4\n20", "parameter=")


def test_a_number_that_goes_into_a_text_is_named(read, meant):
    ranges = read("Parameter Description Value\nk Rate in stage 2 0.4")
    assert meant(ranges) == {"k": 0.4}
    assert ['"2" is read as text' in warning for warning in ranges.warnings] == [True]


def test_a_models_names_tell_a_wrapped_line_from_a_row(read, meant):
    text = "Symbol Description Value\nk Waning of immunity in\nIh 0.4\nlatency Days until onset 5"
    assert meant(read(text, names=["k", "latency"])) == {"k": 0.4, "latency": 5}


@pytest.mark.parametrize("seed", [*range(40), 1034, 1120])
def test_generated_pastes_load_right(tmp_path, seed):
    assert verdict(seed, tmp_path).startswith("right")


PIECES = [
    "β",
    "k",
    "a",
    "rate",
    "0.4",
    "1",
    "000",
    "–",
    "(",
    ")",
    "[3]",
    "×",
    "10−3",
    "\n",
    "  ",
    ",",
    "1/",
    "%",
]


@settings(max_examples=150, deadline=None)
@given(st.lists(st.sampled_from(PIECES), max_size=14), st.sampled_from(["", "Symbol Value Range Source\n"]))
def test_any_words_give_a_table_that_can_be_saved_or_a_reason(tmp_path_factory, words, header):
    path = tmp_path_factory.mktemp("paste") / "t.txt"
    path.write_text(header + " ".join(words), encoding="utf-8")
    saved = None
    with contextlib.suppress(InputError):
        saved = read_ranges(path).to_csv()
    if saved:
        path.write_text(saved, encoding="utf-8")
        assert read_ranges(path).to_csv() == saved
