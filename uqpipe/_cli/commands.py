"""The command line of each declared command, made from its record."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from uqpipe._commands.record import Command, Kind, Option
from uqpipe._errors import InputError

# Any other is passed on as text, so that the command's own check can say what is wrong with it.
_TYPES: dict[Kind, Any] = {
    **dict.fromkeys([Kind.TABLE, Kind.DATA, Kind.PATH], Path),
    **dict.fromkeys([Kind.MODELS, Kind.CURVES, Kind.VALUES, Kind.TEXTS], list[str]),
    Kind.FLOAT: float,
    Kind.FLAG: bool,
}


def flag(name: str, option: Option) -> Any:
    """The annotation from which Typer makes an argument or an option."""
    kind, words = int if name == "jobs" else _TYPES.get(option.kind, str), option.help
    if option.argument:
        return Annotated[kind, typer.Argument(metavar=option.metavar, help=words)]
    words += " May be repeated." * (kind == list[str])
    spelling = f"--{name.replace('_', '-')}"
    return Annotated[kind, typer.Option(spelling, metavar=option.metavar or None, help=words)]


def command_line(command: Command) -> Callable[..., None]:
    """A function with the signature that Typer reads. Here the results always go to a folder."""
    options, defaults = dict(command.options), {**command.defaults, "out": None, "no_report": False}
    options["out"] = Option(Kind.PATH, "The folder to write; one under results/ by default.", "DIR")
    if has_report := options.pop("report", None) is not None:
        options["no_report"] = Option(Kind.FLAG, "Write no report and no figures.")

    def function(**given: Any) -> None:
        from uqpipe._report import painters

        try:
            if report := has_report and not given["no_report"]:
                # They load their libraries while this process loads its own.
                painters.start_early(given.get("jobs", 1))
            _carry_out(command, given, report=report)
        finally:
            painters.stop()

    parameters = []
    for name, option in options.items():
        default = defaults.get(name, inspect.Parameter.empty)
        if isinstance(default, tuple):
            default = ",".join(default)
        parameters.append(
            inspect.Parameter(
                name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=flag(name, option)
            )
        )
    vars(function)["__signature__"] = inspect.Signature(parameters)
    function.__annotations__ = {each.name: each.annotation for each in parameters}
    return function


def _carry_out(command: Command, given: dict[str, Any], *, report: bool) -> None:
    from uqpipe._cli.terminal import progress, show_result
    from uqpipe._evaluation.workers import Workers
    from uqpipe._results.folder import Destination

    # An option that may be repeated, and is not there, is an empty list in some versions of Typer.
    given = {name: None if value == [] else value for name, value in given.items()}
    plan = command.planned(given | {"set": assignments(given.get("set"))})
    workers = Workers(given.get("jobs", 1), given.get("scheduler"))
    with progress() as shown:
        finished = plan.carry_out(
            Destination(given["out"], given["force"]), workers, report=report, progress=shown
        )
    show_result(command, finished.data, finished.folder)
    if finished.data.record.withheld:
        raise typer.Exit(1)


def assignments(texts: list[str] | None) -> dict[str, float | str]:
    """The values of --set by name."""
    values: dict[str, float | str] = {}
    for text in texts or ():
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value):
            raise InputError(f'--set "{text}" is not of the form NAME=VALUE, as in --set beta=0.4.')
        if values.setdefault(name, value) != value:
            raise InputError(f"--set gives {name} two values, {values[name]} and {value}. Keep one.")
    return values
