"""Analysis of outputs that were computed elsewhere."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from uqpipe._commands.declaring import command
from uqpipe._commands.record import Kind, Option
from uqpipe._commands.run import METHODS_OPTION, TABLES
from uqpipe._errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from uqpipe._commands.plan import Plan
    from uqpipe._commands.result import Result


@command(
    "analyze",
    tables=TABLES,
    options={
        "folder": Option(
            Kind.PATH,
            "The folder that `sample` wrote.",
            "DIR",
            argument=True,
            reads=("design.json", "inputs/ranges.csv"),
        ),
        "results": Option(
            Kind.DATA,
            "The outputs for that design.",
            "FILE",
            "It has the column run_id, and one for each output, such as peak or infected[30].",
        ),
        "data": Option(
            Kind.DATA, "Any table of inputs and outputs, in place of a design and its results.", "FILE"
        ),
        "outputs": Option(Kind.NAMES, "Only these outputs. With data, they must be named.", "A,B"),
        "inputs": Option(Kind.NAMES, "With data: only these inputs, not all other columns.", "A,B"),
        "methods": METHODS_OPTION,
        "seed": Option(Kind.COUNT, "With data: the seed of the dummy.", "N", inherits=False),
    },
    view="uqpipe._commands.run.view",
    remark="Give DIR --results FILE, which by default writes into DIR; or --data FILE --outputs Y.",
)
def analyze(
    folder: str | os.PathLike[str] | None = None,
    *,
    results: str | os.PathLike[str] | pd.DataFrame | None = None,
    data: str | os.PathLike[str] | pd.DataFrame | None = None,
    outputs: str | Iterable[str] | None = None,
    inputs: str | Iterable[str] | None = None,
    methods: str | Iterable[str] | None = None,
    seed: int | None = None,
    allow_failures: bool = False,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    report: bool = True,
) -> Plan[Result]:
    """Analyse outputs that were computed elsewhere.

    Give either the `folder` that `sample` wrote and the `results` for its rows, or any `data` and the names
    of its `outputs`. The methods are by default those that the design was drawn for, and for data prcc.

    Returns
    -------
    Result
        The same as from `run`.

    Examples
    --------
    >>> design = uqpipe.sample({"a": (0, 1), "b": (0, 1)}, "design", samples=64)
    >>> table = design.assign(y=2 * design["a"] + design["b"] ** 2)
    >>> uqpipe.analyze("design", results=table).ranking["parameter"].iloc[0]
    'a'
    >>> list(uqpipe.analyze(data=table, inputs="a,b", outputs="y").uncertainty["output"])
    ['y']
    """
    from uqpipe._commands.analyze.plan import from_data, from_design
    from uqpipe._inputs.arguments import names_in

    if data is not None and folder is None and results is None:
        return from_data(
            data, names_in(outputs), names_in(inputs), methods, seed=seed or 0, allow_failures=allow_failures
        )
    if data is not None or folder is None or results is None:
        raise InputError(
            "Give either the design's folder and --results FILE, or --data FILE and --outputs Y."
        )
    if inputs is not None or seed is not None:
        raise InputError(
            f"The design in {folder} fixes the inputs and the seed. Those options go with --data."
        )
    return from_design(Path(folder), results, names_in(outputs), methods, allow_failures)
