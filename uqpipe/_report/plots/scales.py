"""An axis on which the bulk of a sample can be seen."""

from dataclasses import dataclass

import numpy as np
from matplotlib import ticker
from matplotlib.axis import Axis

from uqpipe._report.numbers import brief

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
