from hypothesis import given
from hypothesis import strategies as st

from uqpipe._tables.grid import guard_text, unguard_text


@given(st.text("'=+-@\t\r a1", max_size=5))
def test_guarded_text_is_no_formula_and_comes_back(text):
    assert not guard_text(text).startswith(tuple("=+-@\t\r"))
    assert unguard_text(guard_text(text)) == text


def test_plain_text_is_left_alone():
    assert guard_text("1/day") == "1/day"
