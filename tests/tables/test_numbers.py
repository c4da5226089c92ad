import math
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from uqpipe._errors import InputError
from uqpipe._tables.numbers import parse_number

RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
VALUES = {
    1000 / (65 * 365): ["1000/(65*365)", "1000/(65×365)", "1000/(65 x 365)", r"$\frac{1000}{65\cdot365}$"],
    1e4 / 14: ["1e4/14", "10^4/14"],
    1e-15: ["1e-15", "1E−15", "10^-15", "10^{-15}", "10⁻¹⁵", "1.0D-15", "10**-15"],
    10 / 21: ["10/21", "10 / 21", "10⁄21", "=10/21"],
    1.667: ["1.667", "1,6670", "166.7%", "１.６６７"],
    0.25: ["0,25", ".25", "0·25", "25 %", "250‰", "¼", "~0.25", "0.25*", "0.25†", "0.25ᵃ", "**0.25**"],
    1.5: ["1½", "1,5", "3/(1-(-1))", "0.75/(1-0.5)"],
    1234567.5: ["1,234,567.5", "1.234.567,5", "1 234 567,5", "1'234'567.5", "1\u202f234\u202f567.5"],
    -math.pi: ["-pi", "−π", r"$-\pi$"],
    2 * math.pi: ["2pi", "2π", "2*pi"],
    math.log(2) / 5: ["ln(2)/5", "log(2)/5"],
}
REFUSED = {
    "is ambiguous": ["1,500", "1/65×365", "1/2π"],
    "lost its superscript": ["10-5", "10−5", "5×105"],
    "is a date": ["18-Jan", "Jan-18", "18. Jan", "1/18/2026", "2026-01-18", "18.01.2026", "3-Mär"],
    "raised dot": ["2·5", "2⋅5"],
    "power of 2.10": ["2.10^-3"],
    "footnote mark": ["0.5²", "0.5<sup>3</sup>", "0.210^{2}"],
    "minus sign": ["(0.5)"],
    "range or a subtraction": ["1-0.3", "1/(3–7)", "(1-5)×10^-3", "(1-5)%"],
    "beyond the range": ["1e999", "1e-999", "5×10^400"],
    "not a finite number": ["9^9^9^9", "1/0", "5 kg", "1 1/2", "0x10", "__import__('os').getpid()+1"],
    "not a number": ["", "nan", "inf", "<0.5", "1>0", "beta"],
    "make no number": ["1.2.3", "1,00,000"],
    "longer than the limit": ["(" * 10_000 + "1" + ")" * 10_000],
}
mantissas = st.decimals(Decimal("1.01"), Decimal("9.99"), places=2)


@pytest.mark.parametrize(("value", "text"), [(v, text) for v, texts in VALUES.items() for text in texts])
def test_each_spelling_gives_exactly_the_value(value, text):
    assert parse_number(text) == value


@pytest.mark.parametrize("reason", REFUSED)
def test_what_has_no_sure_value_is_refused_with_the_reason(reason):
    for text in REFUSED[reason]:
        with pytest.raises(InputError, match=reason):
            parse_number(text)


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_any_float_comes_back_exactly(value):
    assert parse_number(repr(value)) == parse_number(f"{value:.17E}".replace(".", ",")) == value


@given(mantissas, st.integers(-30, -1), st.sampled_from(["×", " × ", "x", " x ", "*", "·", r"\times "]))
def test_every_pasted_power_of_ten_is_the_same_float(mantissa, power, times):
    raised = [f"^{power}", f"^{{{power}}}", f"^({power})", f"<sup>{power}</sup>", f"−{-power}"]
    for exponent in (*raised, str(power).translate(RAISED)):
        assert parse_number(f"{mantissa}{times}10{exponent}") == float(f"{mantissa}e{power}")


@given(mantissas)
def test_a_percentage_is_the_same_float_as_its_fraction(percent):
    assert parse_number(f"{percent}%") == float(percent / 100)


@given(st.integers(1, 10**6), st.integers(1, 10**6))
def test_fractions(top, bottom):
    for text in (f"{top}/{bottom}", rf"\frac{{{top}}}{{{bottom}}}"):
        assert parse_number(text) == top / bottom


@settings(max_examples=500)
@given(st.text("0123456789.,-−+*×·/^()[]{}%eEx \\$_⁻²½", max_size=12) | st.text(max_size=8))
def test_any_text_gives_a_finite_number_or_a_message(text):
    try:
        assert math.isfinite(parse_number(text))
    except InputError as error:
        assert str(error).startswith('"')
