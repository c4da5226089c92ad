"""A design for a model that runs elsewhere."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from uqpipe._commands.declaring import SAMPLES, SHARED, command
from uqpipe._commands.record import Headings, Kind, Option
from uqpipe._commands.run import METHODS_OPTION

if TYPE_CHECKING:
    import pandas as pd

    from uqpipe._commands.model import RangesLike
    from uqpipe._commands.plan import Finished, Plan
    from uqpipe._inputs.roles import ColumnsLike


def _rows(finished: Finished) -> pd.DataFrame:
    from uqpipe._commands.sample.plan import DESIGN_FILE, ID
    from uqpipe._results.data import read_csv

    assert finished.folder
    return read_csv(finished.folder / DESIGN_FILE, [ID])


@command(
    "sample",
    tables={"design": Headings("run_id")},
    options={
        "ranges": Option(
            Kind.TABLE,
            "The table of parameter ranges.",
            "TABLE",
            SHARED["ranges"].more,
            example='"table.csv"',
        ),
        "methods": METHODS_OPTION,
        "out": Option(Kind.PATH, "The folder to write.", "DIR", "Keep it: `analyze` needs it."),
    },
    view=f"{__name__}.plan",
    gives=_rows,
)
def sample(
    ranges: RangesLike,
    out: str | os.PathLike[str],
    *,
    columns: ColumnsLike | None = None,
    methods: str | Iterable[str] = ("prcc", "sobol"),
    samples: int = SAMPLES,
    set: Mapping[str, float | str] | None = None,
    spread: float | str | None = None,
    seed: int = 0,
    second_order: bool = False,
    force: bool = False,
) -> Plan[pd.DataFrame]:
    """Write a design for a model that runs elsewhere.

    Evaluate each row of the design with your own program, and give the outputs to `analyze`.

    Returns
    -------
    DataFrame
        The rows of design.csv: a `run_id`, and a value for every parameter.

    Examples
    --------
    >>> design = uqpipe.sample({"a": (0, 1), "b": (0, 1)}, "design", methods="prcc", samples=50)
    >>> list(design.columns), len(design)
    (['run_id', 'a', 'b'], 50)
    """
    from uqpipe._commands.run.options import checked_options
    from uqpipe._commands.sample.plan import plan_sample

    options = checked_options(methods, samples=samples, seed=seed, second_order=second_order)
    return plan_sample(ranges, columns, set or {}, spread, options)
