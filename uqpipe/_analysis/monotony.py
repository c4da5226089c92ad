"""Effects that PRCC misses because they are not monotone."""

from collections.abc import Sequence

import numpy as np

from uqpipe._analysis.cautions import Caution, listed
from uqpipe._analysis.estimate import ONE_VALUE, Estimate

_SMALL_PRCC = 0.1
_LARGE_TOTAL = 0.1
_MISSED = "PRCC misses effects that are not monotone: it is near 0, yet the total index is large, for {}."


def flag_missed_effects(estimates: Sequence[Estimate]) -> tuple[list[Estimate], list[Caution]]:
    """One output's estimates, with a note on each PRCC near 0 whose parameter has a large total index."""
    # Reversed, so that a series' own estimate wins over that of the whole series, which follows it.
    by_method = {estimate.method: estimate for estimate in reversed(estimates)}
    prcc, total = by_method.get("prcc"), by_method.get("sobol_total") or by_method.get("efast_total")
    if prcc is None or total is None:
        return list(estimates), []
    least_total = total.low
    large = dict(zip(total.parameters, least_total > _LARGE_TOTAL, strict=True))
    missed = np.array([large.get(name, np.zeros(len(prcc.times), dtype=bool)) for name in prcc.parameters])
    missed &= (np.abs(prcc.value) < _SMALL_PRCC) | ((prcc.low < 0) & (prcc.high > 0))
    missed &= ~prcc.has_note(ONE_VALUE)
    names = [name for name, times in zip(prcc.parameters, missed, strict=True) if times.any()]
    if not names:
        return list(estimates), []
    noted = prcc.noted(missed, "not monotone: the total index is large")
    when = "" if missed.any(axis=0).all() else " at some times"
    caution = Caution(_MISSED, prcc.output, listed(names) + when)
    return [noted if estimate is prcc else estimate for estimate in estimates], [caution]
