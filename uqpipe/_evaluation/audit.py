"""Tries the solver on a few samples before a run.

Step errors can add up to far more than the tolerance. And where a model itself blows up, retrying each
sample with SciPy would take ten thousand times as long as the run, only to fail again.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from uqpipe._evaluation.contracts import Batch, Evaluator
from uqpipe._evaluation.equations import EquationEvaluator
from uqpipe._evaluation.team import Team

# An error below this share of an output's standard deviation cannot show in an index's third decimal.
_HARMLESS = 1e-3
# An output whose error is this share of its standard deviation holds nothing but error.
_SWAMPED = 0.2
_TIGHTEST = 1e-12
# Retries stop if SciPy fails on this many of the trial samples, and finishes none.
_FUTILE = 3
_TRIAL_ROWS = 8


def audited(team: Team, probe: Mapping[str, np.ndarray], *, may_tighten: bool) -> tuple[Team, list[str]]:
    """The team, at a hundredth of its tolerance if that is needed and allowed, and warnings."""
    warnings: list[str] = []
    parts = tuple(_audited(part, probe, may_tighten, warnings) for part in team.parts)
    return replace(team, parts=parts), warnings


def _audited(
    part: Evaluator, probe: Mapping[str, np.ndarray], may_tighten: bool, warnings: list[str]
) -> Evaluator:
    if not isinstance(part, EquationEvaluator) or not part.trajectories:
        return part
    rtol, hasty = part.tolerance.rtol, replace(part, retry=False)
    first = hasty(probe)
    if len(failed := _failed_rows(first)) >= _FUTILE:
        trial = part({name: column[failed[:_TRIAL_ROWS]] for name, column in probe.items()})
        if _FUTILE <= trial.retried <= len(_failed_rows(trial)):
            part = hasty
            warnings.append(
                f"SciPy could not solve the {trial.retried} failed trial samples either, "
                "so further failures are not retried."
            )
    if failed and part.retry:
        first = part(probe)
    solved = np.any([np.isfinite(table).all(axis=1) for table in first.values.values()], axis=0)
    probe = {name: column[solved] for name, column in probe.items()}
    if solved.sum() < 8 or rtol <= 100 * _TIGHTEST:
        return part
    reference = part.with_rtol(max(rtol / 1e4, _TIGHTEST))(probe).values
    shares, sizes = _errors({name: table[solved] for name, table in first.values.items()}, reference, rtol)
    if may_tighten and max(shares.values()) > _HARMLESS:
        tighter = part.with_rtol(rtol / 100)
        better, smaller = _errors(tighter(probe).values, reference, rtol)
        if any(share > _HARMLESS and better[name] < share / 3 for name, share in shares.items()):
            part, shares, sizes = tighter, better, smaller
    outputs = []
    for output in part.outputs:
        if (share := shares[output.name]) > _HARMLESS:
            warnings.append(
                f"The solver's error in {output.name} reaches {100 * share:.2g}% of its standard deviation "
                f"at rtol = {part.tolerance.rtol:g}. Lower time.rtol; if that does not help, the output is "
                "constant or chaotic."
            )
        swamped = share > _SWAMPED and output.times is None
        outputs.append(replace(output, atol=sizes[output.name]) if swamped else output)
    return replace(part, outputs=tuple(outputs))


def _failed_rows(batch: Batch) -> list[int]:
    return sorted({row for why in batch.reasons.values() for row in why})


def _errors(
    found: Mapping[str, np.ndarray], reference: Mapping[str, np.ndarray], rtol: float
) -> tuple[dict[str, float], dict[str, float]]:
    """Each output's RMS error over its standard deviation at the worst time, and its worst error."""
    shares, sizes = {}, {}
    for name, exact in reference.items():
        both = np.isfinite(exact + found[name]).all(axis=1)
        shares[name] = sizes[name] = 0.0
        if both.sum() >= 8:
            exact, error = exact[both], np.abs(found[name] - exact)[both]
            # A spread within the tolerance is reported as constant, and needs no warning here.
            spread = np.maximum(exact.std(axis=0), 1e-300)
            varies = spread > rtol * np.abs(exact).max(axis=0)
            shares[name] = float((np.sqrt((error**2).mean(axis=0)) / spread)[varies].max(initial=0))
            sizes[name] = float(error.max())
    return shares, sizes
