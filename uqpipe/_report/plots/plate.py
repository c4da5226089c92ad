"""A figure with its caption, and the checks on what it is asked to show."""

import io
import textwrap
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from matplotlib.figure import Figure

from uqpipe._errors import InputError, did_you_mean
from uqpipe._report.kinds import FAMILIES, LOCAL, Family
from uqpipe._report.leaders import LEAST_LOCAL
from uqpipe._report.prose import Prose
from uqpipe._report.symbols import plain
from uqpipe._report.view import OutputView, RunView

# In inches: the text width of a two-column journal page.
WIDTH = 7.0
GREY = "#6b6b6b"
# Of six-point type.
_LINE, _LETTERS_AN_INCH = 0.11, 17
_NOTEBOOK_DPI = 110


@dataclass(frozen=True)
class Plate:
    figure: Figure
    caption: Prose


class NothingToDraw(InputError):
    """The run lacks what this figure shows. A report leaves the figure out."""


class Sheet(Figure):
    """A figure that a notebook shows even though pyplot does not know of it."""

    def _repr_png_(self) -> bytes:
        stream = io.BytesIO()
        self.savefig(stream, format="png", dpi=_NOTEBOOK_DPI)
        return stream.getvalue()


def labelled(figure: Figure, run: RunView) -> Figure:
    """A figure travels without its report, so a model with a caveat is named along its edge."""
    if run.caveat:
        width, height = figure.get_size_inches()
        lines = textwrap.wrap(run.model.title, int(_LETTERS_AN_INCH * height), max_lines=3, placeholder=" …")
        figure.set_layout_engine("constrained", rect=(0, 0, 1 - _LINE * (len(lines) + 0.3) / width, 1))
        text = "\n".join(map(plain, lines))
        figure.text(1, 0.5, text, rotation=90, ha="right", va="center", size=6, color=GREY)
    return figure


def chosen(asked: str | Iterable[str], known: Collection[str], what: str) -> list[str]:
    """The names in a list, or in text with commas. Each must be known."""
    if isinstance(asked, str):
        asked = [asked] if asked in known else [name.strip() for name in asked.split(",")]
    names = list(dict.fromkeys(asked))
    for name in names or [""]:
        if name not in known:
            raise InputError(
                f'There is no {what} "{name}" here.{did_you_mean(str(name), known)} '
                f"Use {', '.join(list(known)[:30])}."
            )
    return names


def defined_families(output: OutputView, methods: str | Iterable[str] | None, *, timed: bool) -> list[Family]:
    """Those of `methods`, or of all that were run, that have any index to draw."""
    run = output.run.record.settings["methods"]
    names = run if methods is None else chosen(methods, run, "method")
    found = {f: output.rows(f.main, timed=timed) for f in FAMILIES if f.name in names}
    defined = [family for family, rows in found.items() if rows["value"].notna().any()]
    if any(found[family]["value"].abs().max() > LEAST_LOCAL * (family.main == LOCAL) for family in defined):
        return defined
    if defined:
        raise NothingToDraw(f"Every index of {output.name} that is defined is 0.")
    if reasons := [rows["note"].iloc[-1] for rows in found.values() if len(rows)]:
        raise NothingToDraw(f"The indices of {output.name} are undefined: {reasons[0]}.")
    if output.record.series:
        raise NothingToDraw(
            f"{output.name} is a series, with these indices at each time. Use plot_over_time."
        )
    raise NothingToDraw(f"{output.name} is one number, not a series. Use plot_indices.")


def checked_top(top: int) -> int:
    if isinstance(top, bool) or not hasattr(top, "__index__") or top < 1:
        raise InputError(f"top is {top!r}. Give the number of parameters to show, 1 or more.")
    return int(top)
