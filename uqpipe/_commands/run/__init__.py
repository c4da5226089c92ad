"""The main job: sample, evaluate and analyse."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from uqpipe._analysis.methods import NAMES
from uqpipe._commands.declaring import COMPARISON, FAILURES, MAX_SAMPLES, SAMPLES, STATISTICS, TARGET, command
from uqpipe._commands.record import Headings, Kind, Option

if TYPE_CHECKING:
    from uqpipe._commands.model import ModelLike, RangesLike
    from uqpipe._commands.plan import Plan
    from uqpipe._commands.result import Result
    from uqpipe._inputs.roles import ColumnsLike

METHODS_OPTION = Option(Kind.NAMES, f"Any of {', '.join(NAMES[:-1])} and {NAMES[-1]}.", "A,B")
TABLES = {
    "indices": Headings("output method parameter note", "time value low high p_value p_holm", "value"),
    "uncertainty": Headings("output", f"time p_above_1 {STATISTICS}"),
    "comparison": COMPARISON,
    "failures": FAILURES,
    "convergence": Headings("output method parameter", "time samples value low high"),
    "ranking": Headings("output parameter note", "disagree"),
    "failure_regions": Headings(
        "output parameter side", "threshold rate_inside rate_outside share_of_failures"
    ),
}


@command(
    "sample-and-run",
    tables=TABLES,
    options={
        "methods": METHODS_OPTION,
        "samples": Option(
            Kind.COUNT,
            f"Rows of the Latin hypercube, and the Sobol base size. By default {SAMPLES}, doubled for each "
            f"output of a model file until its intervals are ±{TARGET}, within a cap on work.",
            "N",
        ),
        "precision": Option(Kind.FLOAT, "Double the sample until every interval is ± this or less.", "0.01"),
        "max_samples": Option(Kind.COUNT, "Where any doubling stops.", "N"),
    },
    view=f"{__name__}.view",
    remark="The methods are local, prcc and sobol unless others are named.",
)
def run(
    model: ModelLike,
    ranges: RangesLike | None = None,
    *,
    columns: ColumnsLike | None = None,
    methods: str | Iterable[str] | None = None,
    samples: int | None = None,
    outputs: str | Iterable[str] | None = None,
    set: Mapping[str, float | str] | None = None,
    spread: float | str | None = None,
    seed: int = 0,
    second_order: bool = False,
    precision: float | None = None,
    max_samples: int = MAX_SAMPLES,
    allow_failures: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    report: bool = True,
) -> Plan[Result]:
    """Give R0, sensitivity indices, uncertainty and a report.

    This is `uqpipe sample-and-run`. It samples the parameters from their ranges, evaluates the model on every
    sample, and finds how much each parameter matters to each output. The methods are local, prcc and sobol
    unless others are named. PRCC costs `samples` evaluations, and Sobol indices `samples·(D + 2)` for D
    varied parameters. Without `samples`, a model file is sampled until those intervals are ±0.02 for every
    output that is one number, or a cap on work is reached.

    Returns
    -------
    Result
        Its tables `indices` and `uncertainty` hold the numbers, and its `plot_` methods draw them.

    Examples
    --------
    >>> result = uqpipe.run("sir", methods=["local", "prcc"], samples=256, outputs="R0")
    >>> local = result.indices.query("method == 'elasticity'").set_index("parameter")["value"]
    >>> print(f"{local['beta']:.3f}")
    1.000

    Any Python function is a model too.

    >>> result = uqpipe.run(lambda a, b: 2 * a + b, {"a": (0, 1), "b": (0, 1)}, samples=256)
    >>> result.ranking["parameter"].iloc[0]
    'a'
    """
    from uqpipe._commands.run.plan import plan_run
    from uqpipe._commands.setup import prepare

    setup = prepare(model, ranges, values=set, spread_by=spread, columns=columns)
    return plan_run(
        setup,
        methods,
        outputs,
        samples=samples,
        seed=seed,
        second_order=second_order,
        precision=precision,
        max_samples=max_samples,
        allow_failures=allow_failures,
    )
