import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from uqpipe._tables.intervals import Interval, around, read_interval
from uqpipe._tables.numbers import CellError, NumberFormat, tidy

FORMS = ["{} to {}", "{} – {}", "[{}, {}]", "({}; {})", "]{}, {}[", "{} ≤ x ≤ {}", "between {} and {}"]
TIGHT = ["{}-{}", "{}–{}", "({}−{})", "{}--{}", "{}..{}"]


def read(text, *, range_column=True):
    return read_interval(tidy(text), NumberFormat.of([text]), range_column=range_column)


@given(st.lists(st.floats(-1e30, 1e30), min_size=2, max_size=2, unique=True).map(sorted))
def test_any_two_floats_come_back_from_any_form(ends):
    forms = FORMS + TIGHT * (math.copysign(1, ends[0]) > 0)
    for form in forms:
        assert read(form.format(*ends)) == Interval(bounds=tuple(ends))


@given(st.lists(st.floats(1e-30, 1e30), min_size=3, max_size=3, unique=True).map(sorted))
def test_a_value_with_its_range(numbers):
    low, value, high = numbers
    for form in ("{} ({}-{})", "{} [{}, {}]", "{}({} to {})"):
        assert read(form.format(value, low, high), range_column=False) == Interval(value, (low, high))


@pytest.mark.parametrize(
    ("text", "bounds"),
    [
        ("5.5×10−5−1.1×10−2", (5.5e-5, 1.1e-2)),
        ("(1-5)×10^-3", (1e-3, 5e-3)),
        ("1-5%", (0.01, 0.05)),
        ("1/21-1/3", (1 / 21, 1 / 3)),
        ("0,1-0,5", (0.1, 0.5)),
        ("0·10–0·25", (0.1, 0.25)),
        ("[0,1]", (0, 1)),
        ("-1-1", (-1, 1)),
        ("10-20", (10, 20)),
        ("[-π, π]", (-math.pi, math.pi)),
        (r"$b \in [0, 1)$", (0, 1)),
    ],
)
def test_ranges_as_papers_print_them(text, bounds):
    assert read(text) == Interval(bounds=bounds)


def test_a_margin_is_exact_in_decimal():
    assert read("0.3 +/- 20 %") == Interval(0.3, margin=0.2, relative=True)
    assert around(0.3, 0.2, relative=True) == (0.24, 0.36)
    assert around(-0.3, 0.2, relative=True) == (-0.36, -0.24)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("1-5×10^-3", "one number or both"),
        ("3 ± 1×10^-3", "one number or both"),
        ("50% ± 10%", "percentage points"),
        ("0.3 [12, 15]", "citation"),
        ("0.3 [12]", "one number in brackets"),
        ("5% (2-10)", "mixes percentages"),
        ("1-0.3", "subtraction or a range"),
        ("10-5", "lost its superscript"),
        ("10-12", "lost its superscript"),
        ("2.10-3", "lost its superscript"),
        ("-5--1", "negative or a positive"),
        ("[0,1,2]", "several ways"),
        ("{0,1}", "one number or a range"),
    ],
)
def test_a_cell_with_two_readings_is_refused(text, reason):
    with pytest.raises(CellError, match=reason):
        read(text, range_column=False)


@settings(max_examples=500)
@given(st.text("015.,-±×/^()[]%e ;≤x~", max_size=14), st.booleans())
def test_any_text_gives_finite_numbers_or_a_reason(text, range_column):
    try:
        interval = read(text, range_column=range_column)
    except CellError as error:
        assert str(error).endswith(".")
    else:
        numbers = [x for x in (interval.value, interval.margin, *(interval.bounds or ())) if x is not None]
        assert numbers and all(map(math.isfinite, numbers))
