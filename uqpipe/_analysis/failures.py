"""How many evaluations failed, and where in the parameters' ranges."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields

import numpy as np
import pandas as pd

from uqpipe._errors import listed
from uqpipe._inputs.designs import Design

_WINDOW_ROWS = 2**16
_MOST_REGIONS = 3
# A likelihood-ratio statistic that chance seldom reaches, even as the best of all thresholds and parameters.
_CONVINCING = 25


@dataclass(frozen=True)
class Region:
    """The side of a threshold where failures gather, with their rates there and elsewhere."""

    parameter: str
    side: str
    threshold: float
    rate_inside: float
    rate_outside: float
    share_of_failures: float


def describe_failures(
    designs: Mapping[str, Design], failed: Mapping[str, Mapping[str, np.ndarray]]
) -> tuple[pd.DataFrame, list[str]]:
    """The table of regions and the warnings, from each output's flags for the rows of each design."""
    alike: dict[bytes, list[str]] = {}
    for output, flags in failed.items():
        if any(rows.any() for rows in flags.values()):
            alike.setdefault(np.packbits(np.concatenate(list(flags.values()))).tobytes(), []).append(output)
    table, warnings = [], []
    for outputs in alike.values():
        flags = failed[outputs[0]]
        count, total = sum(int(f.sum()) for f in flags.values()), sum(f.size for f in flags.values())
        found = (_regions(designs[kind], rows) for kind, rows in flags.items() if rows.any())
        regions = next(filter(None, found), [])
        table += [{"output": output, **asdict(region)} for output in outputs for region in regions]
        sentence = f"{count} of {total} evaluations ({_percent(count / total)}) failed for {listed(outputs)}."
        warnings.append(sentence if count == total else f"{sentence} {_whereabouts(regions)}")
    return pd.DataFrame(table, columns=["output", *(field.name for field in fields(Region))]), warnings


def _whereabouts(regions: Sequence[Region]) -> str:
    if not regions:
        return "No single parameter sets them apart. The results describe the other samples only."
    best, others = regions[0], [region.parameter for region in regions[1:]]
    return (
        f"They gather where {best.parameter} is {best.side} {best.threshold:.4g}: "
        f"{_percent(best.rate_inside)} fail there and {_percent(best.rate_outside)} elsewhere"
        + (f"; they also depend on {listed(others)}" if others else "")
        + ". The results describe the other samples only."
    )


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def _regions(design: Design, failed: np.ndarray) -> list[Region]:
    """The parameters that best separate the failures, judged on a window of the design that holds some."""
    rows = design.block_rows
    blocks = min(len(failed) // rows, max(1, _WINDOW_ROWS // rows))
    start = min(int(failed.argmax()) // rows // blocks * blocks, len(failed) // rows - blocks)
    values, failed = design.values(start, start + blocks), failed[start * rows : (start + blocks) * rows]
    splits = [_best_split(name, column, failed) for name, column in zip(design.names, values.T, strict=True)]
    # The rows of a block share most of their values, and so fail together.
    convincing = [split for split in splits if split and split[0] > _CONVINCING * rows]
    return [region for _, region in sorted(convincing, key=lambda split: -split[0])[:_MOST_REGIONS]]


def _best_split(name: str, values: np.ndarray, failed: np.ndarray) -> tuple[float, Region] | None:
    """The threshold that makes the failures most likely, with its likelihood-ratio statistic."""
    order = values.argsort()
    ordered = values[order]
    sizes = np.flatnonzero(ordered[1:] != ordered[:-1]) + 1
    if not len(sizes):
        return None
    below, count, total = failed[order].cumsum()[sizes - 1], failed.sum(), len(failed)
    gains = _likelihood(below, sizes) + _likelihood(count - below, total - sizes) - _likelihood(count, total)
    best = gains.argmax()
    size = sizes[best]
    sides = [
        (below[best] / size, below[best], "below"),
        ((count - below[best]) / (total - size), count - below[best], "above"),
    ]
    (rate_outside, _, _), (rate_inside, inside, side) = sorted(sides)
    threshold = (ordered[size - 1] + ordered[size]) / 2
    return 2 * gains[best], Region(name, side, threshold, rate_inside, rate_outside, inside / count)


def _likelihood(failures: np.ndarray, rows: np.ndarray | int) -> np.ndarray:
    from scipy.special import xlogy

    return xlogy(failures, failures / rows) + xlogy(rows - failures, 1 - failures / rows)
