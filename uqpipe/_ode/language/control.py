"""The section [control], and a schedule of the controls as data over time."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from uqpipe._errors import did_you_mean
from uqpipe._expressions.graph import Node, constant, symbol, symbols_in
from uqpipe._ode.language.data import Curve
from uqpipe._ode.language.lines import Line
from uqpipe._ode.language.outputs import LEFT_OUT, Outputs
from uqpipe._ode.language.schema import ModelFile, Time
from uqpipe._ode.language.scope import R0, Scope
from uqpipe._ode.language.system import TIME, System
from uqpipe._toml import Source

# The outputs that the section adds. No name of a user's has a dot.
OBJECTIVE = "control.minimise"
GOALS = {"objective": OBJECTIVE, "cost": "control.cost", "harm": "control.harm"}
_BOUNDS = ("control", "bounds")


@dataclass(frozen=True)
class Bounds:
    """Expressions of parameters. `key` is the one that gives them."""

    low: Node
    high: Node
    key: str


@dataclass(frozen=True)
class Schedule:
    """Each control's values at rising times from the start, with straight lines between."""

    strategy: str
    times: tuple[float, ...]
    values: tuple[tuple[str, tuple[float, ...]], ...]

    def curves(self) -> dict[Node, Node]:
        times, end, found = [constant(x) for x in self.times], constant(math.inf), {}
        for name, values in self.values:
            curve = Curve(_BOUNDS, times, [constant(x) for x in values], True, end, end, None)
            found[symbol(name)] = curve(TIME) if len(set(values)) > 1 else constant(values[0])
        return found


def to_its_end(source: Source, file: ModelFile) -> ModelFile:
    """The file with the time span of its controls."""
    assert file.control
    if not file.equations:
        raise source.error(("control",), "has no [equations] to act on", "Add them.")
    if file.control.end is None:
        if not file.time:
            raise source.error(("control",), "has no `end`, and the file no [time]", "Add end = 365, say.")
        return file
    end = {"end": file.control.end}
    time = file.time.model_copy(update=end) if file.time else Time.model_validate(end)
    return file.model_copy(update={"time": time})


def read_bounds(scope: Scope, system: System) -> dict[str, Bounds]:
    assert scope.file.control
    source, entries = scope.source, scope.file.control.bounds
    known = [each.value for each in symbols_in(system.expressions) if each.value in scope.uses]
    found = {}
    for name, line in scope.lines.assigned(_BOUNDS, dict.fromkeys(entries, ""), known).items():
        if name not in known:
            cure = (
                did_you_mean(name, known).strip() or f'Put it in an equation, as in "(1 - {name})*beta*S*I".'
            )
            if name in (*scope.equations, *scope.definitions, *scope.data.lines):
                cure = "It is a state, a definition or data. Remove that line, or rename the control."
            which = f"gives {name}, which " * (name != line.place[-1])
            raise source.error(line.place, f"{which}is not a parameter in the equations", cure)
        key = str(line.place[-1])
        low, high = (scope.static(line.place, text, line.bound) for text in entries[key])
        found[name] = Bounds(low, high, key)
    for each in found.values():
        if others := [x.value for x in symbols_in([each.low, each.high]) if x.value in found]:
            cure = "For a shared budget, let one control be the total and another the share of it."
            raise source.error((*_BOUNDS, each.key), f"depends on the control {others[0]}", cure)
    return found


def read_goals(scope: Scope, reader: Outputs, bounds: Mapping[str, Bounds]) -> dict[str, Node]:
    """The objective, and the cost and the harm if they are given."""
    assert scope.file.control
    goals = {}
    for name in GOALS.values():
        place = tuple(name.split("."))
        if text := getattr(scope.file.control, place[1]):
            goals[name] = reader.read(name, Line(place, text))
            if fault := unfit(goals[name], reader, bounds):
                raise scope.source.error(place, *fault)
    return goals


def unfit(node: Node, reader: Outputs, bounds: Mapping[str, Bounds]) -> tuple[str, str] | None:
    """Why it is not one number under a schedule, and the cure."""
    used = symbols_in([node])
    measures = [measure for measure, each in reader.measures.items() if each in used]
    inside = symbols_in(part for measure in measures for part in measure.parts)
    times = symbols_in(part for measure in measures for part in measure.parts[1:])
    if LEFT_OUT in (*used, *inside):
        return "uses an output that goes past control.end", "Write it out, with times up to that end."
    if R0 in (*used, *inside) or any(each.kind in ("steady", "disease_free") for each in measures):
        return "uses R0 or an equilibrium, which a schedule does not have", "Use integral(x) or final(x)."
    if any(measure.is_series for measure in measures):
        return "is a series, and should be one number", "Use integral(x) or final(x)."
    if bare := [each.value for each in (*used, *times) if each.value in bounds]:
        return (
            f"uses the control {bare[0]} as one number",
            f"It changes with time: write integral({bare[0]}).",
        )
    return None
