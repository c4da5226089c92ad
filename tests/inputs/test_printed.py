import math
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from uqpipe._inputs.printed import read_printed


@pytest.mark.parametrize(
    ("text", "agreeing", "differing"),
    [
        ("-0.38807", [-0.38807777, -0.388061], [-0.38808, -0.38806, 0.38807]),
        ("−0.2", [-0.29, -0.11], [-0.3, -0.1, -(0.1 + 0.2)]),
        ("0.20", [0.209], [0.21, 0.29]),
        ("1200", [1200.9], [1201, 1199]),
        ("1.2e3", [1290], [1300]),
        ("4.75E-4", [0.0004759], [0.000476]),
        ("75%", [0.759], [0.76, 75]),
        ("+", [1e-30], [0, -1]),
        ("-", [-1e-30], [0, 1]),
        ("< 1", [0.999], [1, 1 - 1e-16]),
        ("≤1", [1], [1.001]),
        (">= -2", [-2], [-2.1]),
        ("exactly 0", [0, 1e-12], [0.4, 1e-6]),
        ("exactly 0.5", [0.5 + 1e-10], [0.5001]),
    ],
)
def test_agreement(text, agreeing, differing):
    printed = read_printed(text)
    assert all(map(printed.agrees_with, agreeing))
    assert not any(map(printed.agrees_with, [*differing, math.nan, math.inf, -math.inf]))


@pytest.mark.parametrize("text", ["", "0,20", "1/3", "nan", "about 2", "< ", "1 2", "--", "1e999", "٣"])
def test_other_texts_are_refused(text):
    assert read_printed(text) is None


@given(st.floats(-1e6, 1e6), st.integers(0, 6))
def test_a_value_agrees_with_itself_rounded_and_not_with_two_units_more(value, digits):
    text = f"{value:.{digits}f}"
    assert read_printed(text).agrees_with(value)
    assert not read_printed(str(Decimal(text) + 2 * Decimal(1).scaleb(-digits))).agrees_with(value)
