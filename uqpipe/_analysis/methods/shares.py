"""What Sobol and eFAST indices have in common as shares of a variance: notes, warnings and a source."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from uqpipe._analysis.estimate import TOO_FEW_FOR_INTERVAL, Caution, Estimate, about
from uqpipe._analysis.methods.record import Article
from uqpipe._analysis.responses import Responses

JANSEN = Article(
    "Jansen, M. J. W. (1999). Analysis of variance designs for model output. Computer Physics Communications "
    "117, 35–43. doi:10.1016/S0010-4655(98)00154-4"
)
# Small negative estimates of true zeros are everywhere, and get only their note.
_FAR_OUTSIDE = 0.05
_NARROW, _WIDE = 0.02, 0.1
# A half-width beyond this comes from dividing by a variance that is all but 0.
_ABSURD = 5
_ROUND_OFF = 1e-12


def judged(estimate: Estimate, scarce: np.ndarray) -> Estimate:
    """With notes on values outside 0 to 1, and no intervals at the `scarce` times or where they blow up."""
    margin = estimate.high - estimate.value
    for side, excess in (("below 0", -estimate.value), ("above 1", estimate.value - 1)):
        is_chance = (excess <= margin) & (margin <= _NARROW) & ~scarce
        estimate = estimate.noted(
            excess > _ROUND_OFF, np.where(is_chance, f"{side} by sampling error", f"not converged: {side}")
        )
    return estimate.without_interval(scarce | ~(margin < _ABSURD), TOO_FEW_FOR_INTERVAL)


def share_cautions(title: str, responses: Responses, estimates: Sequence[Estimate]) -> list[Caution]:
    """Warnings on indices that have not converged. Times with scarce samples have a warning of their own."""
    value, high = (np.vstack([getattr(e, column) for e in estimates]) for column in ("value", "high"))
    flags = {
        f"{title} indices of {{}} have not converged: some lie well outside 0 to 1.": np.abs(value - 0.5)
        > 0.5 + _FAR_OUTSIDE,
        f"Some {title} indices of {{}} have intervals wider than ±{_WIDE}.": ~np.isnan(value)
        & ~(high - value <= _WIDE),
    }
    return [
        replace(caution, is_on_size=True)
        for sentence, where in flags.items()
        for caution in about(
            f"{sentence} Raise --samples.", responses.output, where.any(axis=0) & ~responses.tails.scarce()
        )
    ]
