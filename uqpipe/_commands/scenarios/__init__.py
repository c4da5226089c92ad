"""The scenarios of a model file, compared on the same samples."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from uqpipe._commands.declaring import FAILURES, SAMPLES, STATISTICS, command
from uqpipe._commands.record import Headings, Kind, Option

if TYPE_CHECKING:
    from uqpipe._commands.model import ModelLike, RangesLike
    from uqpipe._commands.plan import Plan
    from uqpipe._commands.result import Study
    from uqpipe._inputs.roles import ColumnsLike


@command(
    "scenarios",
    tables={
        "scenarios": Headings(
            "scenario output best",
            f"time {STATISTICS} p_below_1 p_best relative_change "
            "change_baseline change_median change_q025 change_q975",
        ),
        "failures": Headings(f"scenario {FAILURES.texts}", FAILURES.numbers),
    },
    options={
        "samples": Option(Kind.COUNT, "Samples that the scenarios share; 0 for the baseline alone.", "N"),
        "only": Option(Kind.NAMES, "Only these scenarios, and the reference.", "A,B"),
        "reference": Option(Kind.TEXT, "The scenario from which changes are measured.", "NAME"),
        "maximise": Option(Kind.NAMES, "Outputs whose highest value is the best, not the lowest.", "A,B"),
    },
    view=f"{__name__}.view",
)
def scenarios(
    model: ModelLike,
    ranges: RangesLike | None = None,
    *,
    columns: ColumnsLike | None = None,
    samples: int = SAMPLES,
    outputs: str | Iterable[str] | None = None,
    only: str | Iterable[str] | None = None,
    reference: str = "reference",
    maximise: str | Iterable[str] | None = None,
    set: Mapping[str, float | str] | None = None,
    spread: float | str | None = None,
    seed: int = 0,
    allow_failures: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    report: bool = True,
) -> Plan[Study]:
    """Compare a model's scenarios on the same samples.

    Each of the model file's [scenarios] costs `samples + 1` evaluations. Since all share the samples, a
    change from the reference is paired, and is far sharper than the outputs' own spread.

    Returns
    -------
    Study
        Its tables are `scenarios`, with a row for each scenario, output and time, and `failures`.

    Examples
    --------
    >>> study = uqpipe.scenarios("malaria-bednets", samples=32, outputs="R0")
    >>> study.summary[0]
    'R0 is most often lowest under ...'
    """
    from uqpipe._commands.scenarios.plan import plan_scenarios
    from uqpipe._commands.setup import prepare

    setup = prepare(model, ranges, values=set, spread_by=spread, columns=columns)
    return plan_scenarios(setup, samples, outputs, only, reference, maximise, seed, bool(allow_failures))
