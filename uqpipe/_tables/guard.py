"""Keeps text from being run as a formula when a CSV file is opened in a spreadsheet."""

import re

# Apostrophes that are already there are guarded too, so that the pair is an exact inverse.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def guard_text(text: str) -> str:
    """`text`, behind an apostrophe if a spreadsheet would take it for a formula."""
    return "'" + text if _FORMULA.match(text) else text


def unguard_text(text: str) -> str:
    """The inverse of `guard_text`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text
