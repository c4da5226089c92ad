"""Numbers as a reader sees them, with true minus signs and powers of ten."""

import math
from dataclasses import replace

from uqpipe._analysis.methods.record import Index

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_MOST_DIGITS = 10
_MOST_DECIMALS = 5


def significant(value: float, digits: int = 4, *, trim: bool = False) -> str:
    """Empty where it is undefined. `trim` drops trailing zeros, as for a number that the user gave."""
    if math.isnan(value):
        return ""
    if value == 0 or math.isinf(value):
        return "0" if value == 0 else "−" * (value < 0) + "∞"
    mantissa, _, exponent = f"{value:.{digits - 1}e}".partition("e")
    power, suffix = int(exponent), ""
    if -4 <= power < 6:
        mantissa = f"{value:.{max(0, digits - 1 - power)}f}"
    else:
        suffix = "×10" + str(power).translate(_RAISED)
    if trim and "." in mantissa:
        mantissa = mantissa.rstrip("0").rstrip(".")
    return mantissa.replace("-", "−") + suffix


def brief(value: float) -> str:
    """A round number, such as a tick or a tolerance."""
    return significant(value, trim=True).removeprefix("1×")


def digits_between(low: float, high: float, least: int = 4) -> int:
    """Enough significant digits to show how two numbers differ, unless they differ by round-off alone."""
    if not 0 < high - low < math.inf:
        return least
    needed = 2 + math.floor(math.log10(max(abs(low), abs(high)))) - math.floor(math.log10(high - low))
    return max(least, needed) if needed <= _MOST_DIGITS else least


def index_text(value: float, kind: Index) -> str:
    if kind.decimals is None or not 0 < abs(value) < 1e4:
        return significant(value, 3)
    return f"{value:z.{kind.decimals}f}".replace("-", "−")


def interval_texts(value: float, low: float, high: float, *, kind: Index) -> list[str]:
    """With more decimals if the ends would otherwise look alike."""
    while kind.decimals and kind.decimals < _MOST_DECIMALS and 0 < high - low < 10**-kind.decimals:
        kind = replace(kind, decimals=kind.decimals + 1)
    return [index_text(number, kind) for number in (value, low, high)]


def p_text(value: float) -> str:
    return "" if math.isnan(value) else "<0.001" if value < 0.001 else f"{value:.3f}"


def probability(value: float) -> str:
    """Never rounded to a certainty."""
    decimals = 3
    while 0 < value < 1 and round(value, decimals) in (0, 1):
        decimals += 1
    return f"{value:.{decimals}f}"
