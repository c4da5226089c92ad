import re
import unicodedata

import pytest
from hypothesis import given
from hypothesis import strategies as st

from uqpipe._analysis.methods.prcc import PRCC
from uqpipe._report.numbers import digits_between, index_text, probability, significant


@given(st.floats(-1e300, 1e300), st.integers(1, 10), st.booleans())
def test_a_number_reads_back_to_its_digits(value, digits, trim):
    text = re.sub("×10", "e", significant(value, digits, trim=trim))
    read = float(unicodedata.normalize("NFKC", text).replace("−", "-"))
    assert read == pytest.approx(value, rel=0.501 * 10 ** (1 - digits), abs=5e-324)


def test_a_narrow_interval_gets_more_digits_but_round_off_does_not():
    assert significant(1000.012, digits_between(1000.012, 1000.034)) == "1000.012"
    assert digits_between(1000, 1000 + 1e-12) == 4


def test_rounding_makes_no_certainty_and_no_negative_zero():
    assert [probability(p) for p in (0, 0.00024, 0.59, 0.99976, 1)] == [
        "0.000",
        "0.0002",
        "0.590",
        "0.9998",
        "1.000",
    ]
    assert [index_text(x, PRCC.main) for x in (-0.0001, 0, -0.25)] == ["0.000", "0", "−0.250"]
