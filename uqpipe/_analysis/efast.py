"""eFAST: first-order and total shares of the variance from the spectrum along search curves, by SALib."""

from typing import cast

import numpy as np

from uqpipe._analysis.cautions import about
from uqpipe._analysis.estimate import DUMMY, OUT_OF_REACH, Estimate, Findings, out_of_reach
from uqpipe._analysis.responses import Responses
from uqpipe._sampling.efast import HARMONICS, FourierDesign

_LEAST_CURVES = 3
_HIGH_FLOOR = 0.1
_BROKEN = "eFAST lacks indices for {}: it needs whole curves that vary and have no failures. Use sobol."
_NOISY = (
    f"eFAST gives even the dummy a total index above {_HIGH_FLOOR} for {{}}, and inflates the others too. "
    "Raise --samples, or use sobol."
)


def efast(responses: Responses) -> Findings:
    from scipy.special import stdtrit

    design, output = cast(FourierDesign, responses.design), responses.output
    orders = np.array([_orders(slab[:, 0]) for slab in responses.slabs(design.curve_points)])
    orders = orders.reshape(design.repeats, design.curves, 2, output.points)
    # SALib's bootstrap is unreliable, by its own warning, so the interval comes from the repeats.
    counts = np.count_nonzero(~np.isnan(orders), axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = np.nansum(orders, axis=0) / counts
        error = np.sqrt(np.nansum((orders - mean) ** 2, axis=0) / (counts * (counts - 1)))
    margin = stdtrit(counts - 1, 0.975) * error
    names, lost = (*design.names, DUMMY), design.repeats - counts[:, 0]
    few = counts[:, 0] < _LEAST_CURVES
    estimates = [
        Estimate.of(output.name, method, names, responses.times, mean[:, order], margin[:, order])
        .undefined(few, "too few curves vary and are free of failures")
        .above_dummy()
        .noted(out_of_reach(output, names), OUT_OF_REACH)
        .noted(lost > 0, "curves that fail or do not vary were dropped")
        .undefined(~responses.usable, responses.reasons)
        for order, method in enumerate(["efast_first", "efast_total"])
    ]
    cautions = about(_BROKEN, output, few.any(axis=0) & responses.usable)
    return Findings(
        estimates, cautions=cautions + about(_NOISY, output, estimates[1].value[-1] > _HIGH_FLOOR)
    )


def _orders(curve: np.ndarray) -> np.ndarray:
    """The first-order and total index along a curve of shape (curve points, times)."""
    # Unlike `analyze`, this leaves NumPy's global generator alone.
    from SALib.analyze.fast import compute_orders

    orders = np.full((2, curve.shape[1]), np.nan)
    spread, frequency = np.ptp(curve, axis=0), (len(curve) - 1) // (2 * HARMONICS)
    for time in np.flatnonzero(spread > 0):
        values = (curve[:, time] - curve[0, time]) / spread[time]
        orders[:, time] = compute_orders(values, len(curve), HARMONICS, frequency)
    return orders
