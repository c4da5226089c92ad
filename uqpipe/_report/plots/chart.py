"""A figure with its caption, the checks on what it is asked to show, and the scales of its axes."""

import io
import textwrap
from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np
from matplotlib import ticker
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from uqpipe._analysis.methods.record import Method
from uqpipe._errors import InputError, did_you_mean
from uqpipe._report.numbers import brief
from uqpipe._report.style import GREY
from uqpipe._report.symbols import Prose, plain
from uqpipe._report.view import OutputView, RunView

# Of six-point type.
_LINE, _LETTERS_AN_INCH = 0.11, 17
# Of the nine-point type of labels.
_LETTER_INCHES, _USUAL_LETTERS = 0.07, 12
_NOTEBOOK_DPI = 110


@dataclass(frozen=True)
class Chart:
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


def defined_methods(output: OutputView, methods: str | Iterable[str] | None, *, timed: bool) -> list[Method]:
    """Those of `methods`, or of all that were run, that have any index to draw."""
    run = output.run.record.settings["methods"]
    names = run if methods is None else chosen(methods, run, "method")
    found = {m: output.rows(m.main, timed=timed) for m in output.run.methods if m.name in names}
    defined = [method for method, rows in found.items() if rows["value"].notna().any()]
    if any(found[method]["value"].abs().max() > method.main.least for method in defined):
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


def extra_inches(run: RunView, names: Iterable[str]) -> float:
    """The room that the longest of these labels needs beyond what every figure leaves."""
    labels = [run.notation.label(name) for name in names if not run.notation.symbol(name)]
    longest = max((len(line) for label in labels for line in label.splitlines()), default=0)
    return _LETTER_INCHES * max(0, longest - _USUAL_LETTERS)


def checked_top(top: int) -> int:
    if isinstance(top, bool) or not hasattr(top, "__index__") or top < 1:
        raise InputError(f"top is {top!r}. Give the number of parameters to show, 1 or more.")
    return int(top)


# A sample is skewed if its upper reach from the median is this many times its lower one.
_SKEW = 5
_LEAST_LOG_SPAN = 20
_TAIL = 0.005


@dataclass(frozen=True)
class Scale:
    """`hidden` counts the values that lie outside `low` to `high`."""

    log: bool
    low: float
    high: float
    hidden: int

    def shows(self, values: np.ndarray) -> np.ndarray:
        return (values >= self.low) & (values <= self.high)


def scale_for(values: np.ndarray) -> Scale:
    """From finite values that are not all alike."""
    least, low, middle, high, greatest = np.quantile(values, [_TAIL, 0.025, 0.5, 0.975, 1 - _TAIL])
    log = bool(least > 0 and high > _LEAST_LOG_SPAN * low and high - middle > _SKEW * (middle - low))
    warped = np.log(values[values > 0]) if log else values
    least, greatest = np.log([least, greatest]) if log else (least, greatest)
    reach = (greatest - least) / 2 or np.inf
    kept = (values[values > 0] if log else values)[(warped >= least - reach) & (warped <= greatest + reach)]
    return Scale(log, kept.min(), kept.max(), len(values) - len(kept))


def label_powers(axis: Axis, low: float, high: float, most: int = 6) -> None:
    """Ticks in plain numbers for a log axis. matplotlib's own are typeset, which is slow."""
    decades = np.log10(high) - np.log10(low)
    steps = (1.0,) if decades > most / 2 else (1.0, 3.0) if decades > most / 3 else (1.0, 2.0, 5.0)
    axis.set_major_locator(ticker.LogLocator(subs=steps, numticks=most + 2))
    axis.set_minor_locator(ticker.NullLocator())
    axis.set_major_formatter(lambda value, _: brief(value))


def few_ticks(axis: Axis, most: int = 5) -> None:
    axis.set_major_locator(ticker.MaxNLocator(most, steps=[1, 2, 2.5, 5, 10]))
