"""Intervals from leaving out each of a few independent repeats."""

from collections.abc import Callable

import numpy as np


@np.errstate(divide="ignore", invalid="ignore")
def jackknife(statistic: Callable[..., np.ndarray], *terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A statistic of the terms' sums over their first axis, and the half-width of its 95% interval."""
    from scipy.special import stdtrit

    sums, repeats = [term.sum(axis=0) for term in terms], len(terms[0])
    without = [
        statistic(*(total - term[repeat] for total, term in zip(sums, terms, strict=True)))
        for repeat in range(repeats)
    ]
    return statistic(*sums), stdtrit(repeats - 1, 0.975) * np.sqrt(repeats - 1) * np.std(without, axis=0)
