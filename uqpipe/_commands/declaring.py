"""How a command is declared, and the options that several share."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

from uqpipe._commands.record import COMMANDS, Command, Headings, Kind, Option, parameters_section
from uqpipe._errors import warn

if TYPE_CHECKING:
    from uqpipe._commands.plan import Finished, Plan

P = ParamSpec("P")
R = TypeVar("R")

SAMPLES, MAX_SAMPLES = 4096, 2**18
# The half-width that a run aims at when it is given no size.
TARGET = 0.02
AXIS = "NAME, NAME=LOW:HIGH, or NAME=NAME to move several together."
COMPARISON = Headings("model source quantity published verdict note", "as_stated with_reading", "verdict")
FAILURES = Headings("design outputs reason", "row")
STATISTICS = "baseline mean sd q025 q25 median q75 q975 n failed"

SHARED = {
    "model": Option(
        Kind.MODEL,
        "A built-in name, a .toml file, or file.py:function.",
        "MODEL",
        "It may also be a Python function, or what `load_model` gave.",
        argument=True,
        example='"sir"',
    ),
    "ranges": Option(
        Kind.TABLE,
        "The table of parameter ranges, in place of the model's own.",
        "TABLE",
        "It is read as by `load_ranges`.",
    ),
    "columns": Option(
        Kind.ROLES,
        "What the table's columns hold, by header or position: parameter=Symbol,baseline=Est,low=3,high=4.",
        "ROLE=COLUMN,...",
    ),
    "samples": Option(Kind.COUNT, "Rows of the Latin hypercube, and the Sobol base size.", "N"),
    "outputs": Option(Kind.NAMES, "Only these outputs.", "A,B"),
    "set": Option(Kind.VALUES, "Fix a parameter at a value.", "NAME=VALUE", 'Write it like `{"beta": 0.4}`.'),
    "spread": Option(
        Kind.NUMBER, "Vary each fixed parameter by this share either way.", "25%", 'Write 0.25 or "25%".'
    ),
    "seed": Option(Kind.COUNT, "The seed of the designs.", "N", "The same seed gives the same numbers."),
    "second_order": Option(Kind.FLAG, "Add Sobol indices of pairs, at twice the cost."),
    "allow_failures": Option(Kind.FLAG, "Give results even if over 5% of the evaluations failed."),
    "jobs": Option(
        Kind.COUNT, "How many cores to use; all by default.", "N", "The numbers are the same for any."
    ),
    "scheduler": Option(
        Kind.TEXT,
        "Evaluate on this Dask scheduler's workers.",
        "ADDRESS",
        'Write it like "tcp://node1:8786".',
    ),
    "out": Option(
        Kind.PATH,
        "The folder to write.",
        "DIR",
        "Without it, nothing is written. With it, evaluations are stored as they finish, "
        "so a broken run resumes.",
    ),
    "force": Option(Kind.FLAG, "Compute everything again, and replace any run in that folder."),
    "report": Option(Kind.FLAG, "Write report.html, the figures and the LaTeX files too."),
}
_PROBLEMS = """Raises
------
InputError
    If an argument or a file is at fault. The message names the place and the cure.
RunError
    If the input is sound but the work cannot be finished, as when a worker is lost.

Warns
-----
UqpipeWarning
    For each thing that bears on how far the result can be trusted.

"""


def command(
    name: str,
    *,
    tables: Mapping[str, Headings],
    options: Mapping[str, Option] | None = None,
    view: str = "",
    remark: str = "",
    withheld: str = "Too many evaluations of {} failed; see failures.csv.",
    gives: Callable[[Finished], Any] | None = None,
) -> Callable[[Callable[P, Plan[R]]], Callable[P, R]]:
    """Make a command of a function that checks its arguments and gives a plan.

    Its signature has the command's options, and `options` describes those that are not `SHARED`. What comes
    back is the public function, which carries the plan out as the `RUNNING` options say. Its docstring gains
    the section on parameters. The first line of that is the command's help, which `remark` follows.
    """

    def declare(plan: Callable[P, Plan[R]]) -> Callable[P, R]:
        signature, text, known = (
            inspect.signature(plan),
            inspect.getdoc(plan) or "",
            SHARED | dict(options or {}),
        )
        keywords = signature.parameters
        defaults = {key: each.default for key, each in keywords.items() if each.default is not each.empty}
        about = "\n\n".join(filter(None, [text.partition("\n")[0], remark]))
        own = {key: known[key] for key in keywords}
        COMMANDS[name] = Command(name, about, plan, own, defaults, tables, view, withheld)

        @wraps(plan)
        def function(*args: P.args, **kwargs: P.kwargs) -> Any:
            from uqpipe._commands.result import public
            from uqpipe._evaluation.workers import Workers
            from uqpipe._results.folder import Destination

            planned, given = plan(*args, **kwargs), defaults | signature.bind(*args, **kwargs).arguments
            finished = planned.carry_out(
                None if given["out"] is None else Destination(Path(given["out"]), given["force"]),
                Workers(given.get("jobs", 1), given.get("scheduler")),
                report=given.get("report", False),
            )
            warn(finished.data.record.warnings)
            return (gives or public)(finished)

        returns = str(signature.return_annotation).removeprefix("Plan[").removesuffix("]")
        function.__annotations__ = plan.__annotations__ | {"return": returns}
        vars(function)["__signature__"] = signature.replace(return_annotation=returns)
        text = text.replace("Returns\n---", f"{parameters_section(plan, own)}Returns\n---")
        function.__doc__ = text.replace("Examples\n---", f"{_PROBLEMS}Examples\n---")
        return function

    return declare
