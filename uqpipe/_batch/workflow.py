"""A workflow file, understood: its jobs and their matrices, each with all its settings and assertions."""

import itertools
import math
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath
from typing import Any

from uqpipe import _limits
from uqpipe._batch.assertions import Expectation, flaw_in
from uqpipe._batch.schema import FILES, KINDS, Assertion, Heading, JobEntry, JobKeys, Settings, job_options
from uqpipe._commands.record import COMMANDS, Kind
from uqpipe._errors import InputError, did_you_mean
from uqpipe._files import DEVICE, digest
from uqpipe._ode.model import OdeModel
from uqpipe._tables.finding import encoding_warnings
from uqpipe._text import read_text
from uqpipe._toml import Place, Problems, Source

_NAME = re.compile(rf"(?!(?:{DEVICE.pattern})$)\w[\w-]{{0,59}}", re.IGNORECASE)
_MOST_PROBLEMS = 20
_EXAMPLE = 'Write each job as a section:\n    [jobs.first]\n    model = "sir"'


@dataclass(frozen=True)
class Job:
    """`entry` is its name in the file, to which a matrix adds. Paths in `settings` are as written there."""

    name: str
    entry: str
    settings: Mapping[str, Any]
    expectations: tuple[Expectation, ...] = ()

    @property
    def command(self) -> str:
        return self.settings["command"]


@dataclass(frozen=True)
class Workflow:
    source: Source
    path: Path
    title: str
    out: Path
    jobs: tuple[Job, ...]
    warnings: tuple[str, ...]


def read_workflow(path: Path) -> Workflow:
    """One InputError lists all of the file's problems."""
    decoded = read_text(path, limit=_limits.MODEL_FILE_BYTES)
    source = Source(decoded.text, str(path))
    content, problems = source.parse(), Problems(source)
    if OdeModel.recognises(content) and "jobs" not in content:
        raise InputError(f"{path} is a model, not a workflow. Run it with: uqpipe sample-and-run {path}")
    heading = problems.checked(Heading, content, ())
    defaults = problems.checked(Settings, content.get("defaults", {}), ("defaults",))
    entries = content.get("jobs")
    if not entries or not isinstance(entries, dict):
        place = ("jobs", 0) if isinstance(entries, list) and entries else ("jobs",)
        problems.add(place, "should be a section with a name" if entries else "is missing", _EXAMPLE)
        entries = {}
    jobs = {name: list(_jobs(name, entry, defaults, problems)) for name, entry in entries.items()}
    expanded = [job for each in jobs.values() for job in each]
    _check_names(expanded, problems)
    is_whole = bool(jobs) and all(jobs.values())
    expanded = _with_assertions(expanded, content.get("assert", []), problems, is_whole=is_whole)
    refuse(problems.by_line)
    assert heading
    out = beside(path, heading.out or f"results/{path.stem}")
    warnings = encoding_warnings(decoded, source.origin)
    return Workflow(source, path, heading.title or path.stem, out, tuple(expanded), warnings)


def beside(workflow: Path, written: str) -> Path:
    """A path that is written in a workflow file."""
    path = workflow.parent / os.path.expanduser(written)  # noqa: PTH111, as Path's raises on an unknown user
    short = Path(os.path.normpath(path))
    return short if short.resolve() == path.resolve() else path


def refuse(messages: Sequence[str]) -> None:
    if messages:
        more = len(messages) - _MOST_PROBLEMS
        raise InputError("\n\n".join([*messages[:_MOST_PROBLEMS], *[f"And {more} more."] * (more > 0)]))


def _jobs(name: str, content: Any, defaults: JobKeys | None, problems: Problems) -> Iterator[Job]:
    place = ("jobs", name)
    if not isinstance(content, dict):
        problems.add(place, "is not a job", _EXAMPLE)
        return
    if not _NAME.fullmatch(name):
        problems.add(place, "cannot be the name of a folder", "Use up to 60 letters, digits, - and _.")
    if not (entry := problems.checked(JobEntry, content, place)):
        return
    for labels, varied in combinations(content.get("matrix", {}), (*place, "matrix"), problems):
        own = merged(entry.given, varied)
        # Defaults that have problems may hold the command or the model, so those cannot be judged.
        if defaults and (settings := _settled(name, own, varied, defaults, problems)):
            yield Job("-".join([name, *labels]), name, settings)


def _settled(
    name: str, own: Mapping[str, Any], varied: Mapping[str, Any], defaults: JobKeys, problems: Problems
) -> dict[str, Any] | None:
    """A job's own settings, over those of the defaults that its command takes."""

    def at(key: str) -> tuple[str, ...]:
        return ("jobs", name, *["matrix"] * (key in varied), key) if key in own else ("defaults", key)

    command = own.get("command", defaults.command)
    if command not in COMMANDS:
        cure = f"Use {', '.join(COMMANDS)}.{did_you_mean(command, COMMANDS)}"
        problems.add(at("command"), f'is "{command}", which a job cannot be', cure)
        return None
    options = job_options(COMMANDS[command])
    keys = ("command", *options, "depends", "report")
    for key in (key for key in own if key not in keys):
        cure = "For a job for each, write matrix.model = [...]." if key == "models" else ""
        problems.add(at(key), f"does not apply to {command}", cure or f"It takes {', '.join(keys[1:])}.")
    naming = {"model", "models"}
    inherited = {key for key in keys if key not in options or options[key].inherits}
    inherited -= naming if naming & own.keys() else set()
    shared = {key: value for key, value in defaults.given.items() if key in inherited}
    if "columns" in shared and options["columns"].kind is Kind.ROLES:
        from uqpipe._inputs.roles import is_choice

        # Of these, the expressions are for simulate alone.
        shared["columns"] = [entry for entry in shared["columns"] if is_choice(entry)]
        if not shared["columns"]:
            del shared["columns"]
    settings = merged({"command": command, "report": True}, shared, own)
    if naming <= settings.keys() and "models" in keys:
        problems.add(at("models"), "is given as well as model", "Keep one.")
    for key, option in COMMANDS[command].options.items():
        if key in options and key not in settings and key not in COMMANDS[command].defaults:
            problems.add(("jobs", name), f"has no {key}", f"Add a line such as {key} = {option.example}.")
    return settings


def _check_names(jobs: Sequence[Job], problems: Problems) -> None:
    seen: dict[str, Job] = {}
    for job in jobs:
        # Some file systems ignore case.
        if (first := seen.setdefault(job.name.casefold(), job)) is not job:
            problem = f"would share the folder {job.name} with a job of jobs.{first.entry}"
            problems.add(("jobs", job.entry), problem, "Rename one.")


def _with_assertions(jobs: list[Job], entries: Any, problems: Problems, *, is_whole: bool) -> list[Job]:
    """Unless the list of jobs `is_whole`, an assertion may be about one that could not be read."""
    if not isinstance(entries, list):
        problems.add(
            ("assert",), "should be a list", "Start each assertion with [[assert]], in two brackets."
        )
        return jobs
    found: dict[str, list[Expectation]] = {job.name: [] for job in jobs}
    for number, content in enumerate(entries):
        place = ("assert", number)
        if not (assertion := problems.checked(Assertion, content, place)):
            continue
        if flaw := flaw_in(assertion):
            problems.add(place, *flaw)
        named = [job for job in jobs if job.entry == assertion.job or fnmatchcase(job.name, assertion.job)]
        if not named and is_whole:
            hint = did_you_mean(assertion.job, [*found, *(job.entry for job in jobs)]).strip()
            problems.add((*place, "job"), "names no job", hint or "Name one, or several with *.")
        for job in named:
            expectation = Expectation.of(assertion, COMMANDS[job.command], problems.source.label(place))
            if not expectation.column:
                problems.add(place, f"names no column of {expectation.table}", 'Add column = "NAME".')
            found[job.name].append(expectation)
    return [replace(job, expectations=tuple(found[job.name])) for job in jobs]


_MOST_COMBINATIONS = 1000
_LONGEST_LABEL = 40


def combinations(
    matrix: Mapping[str, Any], place: Place, problems: Problems
) -> list[tuple[list[str], dict[str, Any]]]:
    """The labels and the settings of each combination. There is one for an empty matrix."""
    axes = []
    for at, values in _axes(matrix):
        if not isinstance(values, list) or not values:
            problems.add((*place, *at), "should be a list of one or more values", "Write seed = [0, 1, 2].")
            return []
        choices = [{"set": {at[1]: value}} if len(at) > 1 else {at[0]: value} for value in values]
        checked = [problems.checked(Settings, choice, place) for choice in choices]
        if None in checked:
            return []
        given = [choice.given for choice in checked if choice]
        if len(set(map(digest, given))) < len(given):
            problems.add((*place, *at), "has the same value twice", "Keep one.")
            return []
        axes.append(list(zip(_labels(given), given, strict=True)))
    if (count := math.prod(map(len, axes))) > _MOST_COMBINATIONS:
        problems.add(place, f"makes {count:,} jobs", f"The most is {_MOST_COMBINATIONS:,}.")
        return []
    return [
        ([label for label, _ in chosen], merged(*(settings for _, settings in chosen)))
        for chosen in itertools.product(*axes)
    ]


def merged(*layers: Mapping[str, Any]) -> dict[str, Any]:
    """Later settings replace earlier ones, except that the values of `set` add up."""
    settings = {key: value for layer in layers for key, value in layer.items()}
    values = {name: value for layer in layers for name, value in layer.get("set", {}).items()}
    return settings | ({"set": values} if values else {})


def _axes(matrix: Mapping[str, Any]) -> Iterator[tuple[tuple[str, ...], Any]]:
    for key, values in matrix.items():
        if key == "set" and isinstance(values, dict):
            yield from (((key, name), each) for name, each in values.items())
        else:
            yield (key,), values


def _labels(choices: list[dict[str, Any]]) -> list[str]:
    """A label comes from its value and not its position, so a new value renames no other job's folder."""
    short = [re.sub(r"[^\w.]+", "-", _text(choice)).strip(".-") or "none" for choice in choices]
    folded = [label.casefold() for label in short]
    return [
        label
        if folded.count(label.casefold()) == 1 and len(label) <= _LONGEST_LABEL
        else f"{label[:_LONGEST_LABEL]}-{digest(choice)[:6]}"
        for label, choice in zip(short, choices, strict=True)
    ]


def _text(choice: Mapping[str, Any]) -> str:
    ((key, value),) = choice.items()
    if isinstance(value, dict):
        return "-".join(f"{name}_{each}" for name, each in value.items())
    if not isinstance(value, str | list):
        return f"{key}_{value}".lower()
    texts = [value] if isinstance(value, str) else value
    if key == "depends" or KINDS.get(key) in FILES:
        texts = [PurePosixPath(text.replace("\\", "/").replace(".py:", "-")).stem for text in texts]
    return "-".join(texts)
