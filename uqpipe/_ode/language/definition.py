"""A model file, understood."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from uqpipe import _limits
from uqpipe._errors import InputError, did_you_mean, nearest
from uqpipe._expressions.grammar import ExpressionError
from uqpipe._expressions.graph import ZERO, Node, substitute, symbol, symbols_in
from uqpipe._expressions.numeric import Formula
from uqpipe._expressions.translate import left_out
from uqpipe._inputs.roles import read_choices
from uqpipe._ode.language.control import Bounds, Schedule, read_bounds, read_goals, to_its_end, unfit
from uqpipe._ode.language.delays import check_for_r0, check_lags, delays_the_uninfected, outflow_warnings
from uqpipe._ode.language.events import check_for_period, read_events
from uqpipe._ode.language.lines import Line
from uqpipe._ode.language.next_generation import NextGeneration, derive, linearised
from uqpipe._ode.language.outputs import RT, Outputs
from uqpipe._ode.language.schema import ModelFile
from uqpipe._ode.language.scope import CONSTANTS, R0, Requirement, Scope, Use
from uqpipe._ode.language.system import Measure, System, undelayed
from uqpipe._ode.language.trial_rows import values_of
from uqpipe._toml import Place, Source

# Outputs that are not in the file: each one's name, the place that asks for it, and its expression.
Extra = tuple[tuple[str, Place, str], ...]


@dataclass(frozen=True, eq=False)
class Scenarios:
    """`formulas` has, for each parameter that any of the scenarios changes, its value in each."""

    titles: tuple[str, ...]
    formulas: Mapping[str, Formula]

    def __call__(self, columns: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Every right-hand side takes the sample's own values, so the order of the lines has no effect."""
        return {name: formula.table(*values_of(columns)) for name, formula in self.formulas.items()}


@dataclass(frozen=True, eq=False)
class Definition:
    """`outputs` are expressions of parameters, R0 and the symbols that stand for `measures`.

    `influences` are the expressions that act on the solution in some way that is not traced. With a `period`,
    R0 is the threshold under periodic forcing. Only the one that is `controlled` has `bounds`.
    """

    source: Source
    extra: Extra
    file: ModelFile
    scope: Scope
    reader: Outputs
    system: System
    next_generation: NextGeneration | None
    outputs: Mapping[str, Node]
    measures: Mapping[Node, Measure]
    scenarios: Mapping[str, Mapping[str, Node]]
    uses: Mapping[str, Use]
    influences: Sequence[Node]
    requirements: Sequence[Requirement]
    period: Node | None
    warnings: Sequence[str]
    _derives_rt: bool
    bounds: Mapping[str, Bounds]
    schedule: Schedule | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        # Nodes are shared by identity, so another process builds its own from the text.
        return read_definition, (replace(self.source), self.extra, bool(self.bounds), self.schedule)

    @property
    def controlled(self) -> "Definition | None":
        """The model up to the end of its [control], with the outputs that a schedule has, and its goals."""
        return read_definition(self.source, (), True, None) if self.file.control else None

    def under(self, schedule: Schedule) -> "Definition":
        """With data over time for the controls. Its outputs are called like `c1+c2:cases`."""
        return read_definition(self.source, self.extra, True, schedule)

    @property
    def parameters(self) -> tuple[str, ...]:
        """Every name that a table can give a value, `pi` included."""
        uses = (self.controlled or self).uses
        return tuple(dict.fromkeys([*self.uses, *uses, *self.optional.intersection([RT])]))

    @property
    def optional(self) -> set[str]:
        """The names that need no row. Only `control` needs those that only [control] uses."""
        own = {*CONSTANTS, *[RT] * (self._derives_rt and RT not in self.uses)}
        controlled = self.controlled
        return own.union(controlled.bounds, controlled.uses.keys() - self.uses) if controlled else own

    @property
    def defined(self) -> Mapping[str, Node]:
        return self.scope.defined

    @property
    def states(self) -> list[str]:
        return list(self.scope.equations)

    def label(self, *place: str) -> str:
        """As the source gives it, but with the line that an element comes from."""
        section, name = place[:-1], place[-1]
        entries = {key: text for at, key, text in self.file.expressions() if at[:-1] == section}
        line = self.scope.lines.assigned(section, entries, [*self.states, *self.outputs]).get(name)
        if not line or line.place == place:
            return self.source.label(place)
        return f"{self.source.label(line.place)}, for {name},"

    @property
    def sets_rtol(self) -> bool:
        return self.file.time is not None and "rtol" in self.file.time.model_fields_set

    def with_outputs(self, extra: Extra) -> "Definition":
        return read_definition(self.source, self.extra + extra, bool(self.bounds))

    def measures_in(self, outputs: Iterable[str]) -> dict[Node, Measure]:
        used = symbols_in(self.outputs[name] for name in outputs)
        return {node: self.measures[node] for node in used if node in self.measures}

    def is_series(self, output: str) -> bool:
        return self.times_of(output) is not None

    def times_of(self, output: str) -> tuple[float, ...] | None:
        series = [measure for measure in self.measures_in([output]).values() if measure.is_series]
        return self.system.times_of(series[0]) if series else None

    def chosen_scenarios(self, only: Sequence[str] | None, reference: str) -> Scenarios:
        """The model as it stands is the scenario "reference", unless the file has its own of that name."""
        known: dict[str, Mapping[str, Node]] = {"reference": {}, **self.scenarios}
        if len(known) < 2:
            example = next(iter(self.parameters), "beta")
            raise InputError(
                f"{self.source.origin} has no scenario to compare with the reference. Add one such as\n"
                f'    [scenarios.halved]\n    {example} = "0.5*{example}"'
            )
        for title in [reference, *(only or ())]:
            if title not in known:
                hint = did_you_mean(str(title), known)
                raise InputError(f'There is no scenario "{title}", only {", ".join(known)}.{hint}')
        if only and set(only) == {reference}:
            raise InputError(f'"{reference}" is the reference. Name another scenario to compare with it.')
        chosen = {title: known[title] for title in known if not only or title in (reference, *only)}
        formulas = {
            name: Formula([each.get(name, symbol(name)) for each in chosen.values()])
            for name in dict.fromkeys(name for changes in chosen.values() for name in changes)
        }
        if not formulas:
            cure = "Give a scenario a line NAME = VALUE."
            raise self.source.error(("scenarios",), "changes no parameter", cure)
        return Scenarios(tuple(chosen), formulas)

    def require(self, given: Collection[str], what: str, spare: Iterable[str] = ()) -> None:
        """Refuse unless every parameter is `given`. `what` reads like "a row of sir.csv"."""
        missing = [name for name in self.uses if name not in given and name not in CONSTANTS]
        known = [*spare, *given, *self.states, *self.defined]
        messages = []
        # The elements that one subscript asks for share a message.
        firsts = list({self.uses[name]: name for name in reversed(missing)}.values())
        shown = [name for name in missing if name in firsts][:10]
        for name in shown:
            use = self.uses[name]
            match = nearest(name, spare) or nearest(name, known)
            cure = f'Did you mean "{match}"?' if match else f"If it is a parameter, add it as {what}."
            if name == RT:
                cure = "With [r0], Rt is derived inside a measure or an event, as in series(Rt)."
            elif name in self.scope.lines.indices.elements:
                cure += f" One row {use.text[use.start : use.end]} serves every element."
            elif self.scope.lines.indices.ranks(name):
                cure = f"Give it subscripts, as it has elsewhere, or add all up with sum({name})."
            error = ExpressionError(
                f'uses "{name}", which is not a state, a definition or {what}',
                use.start,
                use.end,
                f"{cure} {left_out(name)}".strip(),
            )
            messages.append(str(self.source.expression_error(use.place, use.text, error)))
        if others := [name for name in missing if name not in shown]:
            messages.append(f"These have no value either: {', '.join(others[:50])}.")
        if messages:
            raise InputError("\n".join(messages))


@lru_cache(maxsize=32)
def read_definition(
    source: Source, extra: Extra = (), is_controlled: bool = False, schedule: Schedule | None = None
) -> Definition:
    if schedule:
        return _scheduled(read_definition(source, extra, True, None), schedule)
    file = source.read(ModelFile)
    if file.control and (is_controlled or not file.time):
        file = to_its_end(source, file)
    try:
        read_choices(file.columns)
    except InputError as error:
        raise source.error(("columns",), "cannot be read", str(error)) from None
    if not file.outputs and not file.equations:
        raise InputError(
            f"{source.origin} has neither [equations] nor [outputs]. `uqpipe new NAME` writes an example."
        )
    scope = Scope(source, file)
    system = _system(source, file, scope)
    new = _new_infections(scope, system)
    reader = Outputs(scope, system, new)
    reader.system = system = replace(system, events=read_events(scope, system, reader.rt))
    period = scope.static(("r0", "period"), file.r0.period) if file.r0 and file.r0.period else None
    if period:
        scope.require(period > 0, ("r0", "period"), "should be above 0", R0)
        check_for_period(scope, system)
    next_generation = _next_generation(scope, system, new) if file.r0 else None
    outputs = {"R0": R0} if file.r0 else {}
    outputs |= reader.all(is_cut_short=is_controlled)
    known = [*scope.uses, *[RT] * reader.derives_rt]
    if bounds := read_bounds(scope, system) if is_controlled else {}:
        outputs = {name: node for name, node in outputs.items() if not unfit(node, reader, bounds)}
        outputs |= read_goals(scope, reader, bounds)
    outputs |= {name: reader.read(name, Line(place, text)) for name, place, text in extra}
    scenarios = {
        title: _values(scope, ("scenarios", title), changes, known, "a parameter of the model")
        for title, changes in file.scenarios.items()
    }
    check_lags(scope)
    return Definition(
        source,
        extra,
        file,
        scope,
        reader,
        system,
        next_generation,
        outputs,
        {node: measure for measure, node in reader.measures.items()},
        scenarios,
        dict(scope.uses),
        list(scope.influences),
        list(scope.requirements),
        period,
        [*scope.data.warnings, *outflow_warnings(scope, system)],
        reader.derives_rt,
        bounds,
    )


def _scheduled(free: Definition, schedule: Schedule) -> Definition:
    curves, system = schedule.curves(), free.system
    rates = dict(zip(system.rates, substitute(system.rates.values(), curves), strict=True))
    taken = substitute([measure.expression for measure in free.measures.values()], curves)
    return replace(
        free,
        system=replace(system, rates=rates),
        outputs={f"{schedule.strategy}:{name}": node for name, node in free.outputs.items()},
        measures={
            node: replace(measure, expression=x)
            for (node, measure), x in zip(free.measures.items(), taken, strict=True)
        },
        schedule=schedule,
    )


def _system(source: Source, file: ModelFile, scope: Scope) -> System:
    states = scope.equations
    if len(states) > _limits.STATES:
        raise source.error(("equations",), f"has more than the limit of {_limits.STATES:,} states")
    initial = _lines(scope, ("initial",), file.initial, states, "a state in [equations]")
    if missing := [name for name in states if name not in initial]:
        raise source.error(
            states[missing[0]].place,
            "has no initial value",
            f"Under [initial], give one for {', '.join(missing[:20])}, even if it is 0.",
        )
    span, start = 1.0, scope.start.value
    if file.time:
        place = ("time" if file.time is source.read(ModelFile).time else "control", "end")
        end = scope.moment(place, file.time.end)
        if end.op != "constant" or not max(1e-100, 1e-9 * abs(start)) < end.value - start < 1e100:
            raise source.error(place, f"should be a number above {start:g}")
        span = end.value - start
    infected: list[str] = []
    for key in file.r0.infected if file.r0 else ():
        infected += _lines(scope, ("r0", "infected"), {key: ""}, states, "a state in [equations]")
    return System(
        {symbol(name): scope.read(line) for name, line in states.items()},
        {symbol(name): scope.static(x.place, x.text, x.bound) for name in states for x in [initial[name]]},
        span,
        infected=tuple(map(symbol, dict.fromkeys(infected))),
        start=start,
        **({"points": file.time.points, "max_step": file.time.max_step} if file.time else {}),  # type: ignore[arg-type]
    )


def _new_infections(scope: Scope, system: System) -> list[Node]:
    """The rate into each infected state; empty without [r0]."""
    infected, entries = (
        [state.value for state in system.infected],
        scope.file.r0.new_infections if scope.file.r0 else {},
    )
    lines = _lines(scope, ("r0", "new_infections"), entries, infected, "listed as infected")
    new = {name: scope.read(line) for name, line in lines.items()}
    return [new.get(name, ZERO) for name in infected]


def _next_generation(scope: Scope, system: System, new: Sequence[Node]) -> NextGeneration:
    assert scope.file.r0
    uninfected = [state.value for state in system.rates if state not in system.infected]
    given = _values(
        scope, ("r0", "disease_free"), scope.file.r0.disease_free, uninfected, "an uninfected state"
    )
    derived = derive(system.instant, undelayed(new), {symbol(name): value for name, value in given.items()})
    # Under a forcing that is 0 at the start, F is too.
    if not derived.new_infections and not linearised(
        derived.arrivals, system.infected, dict.fromkeys(system.infected, ZERO)
    ):
        raise scope.source.error(
            ("r0", "new_infections"),
            "does not grow in proportion to any infected state, so it gives no R0",
            "Give the term by which people enter each infected state, and list every infected state.",
        )
    if not derived.new_infections and not scope.file.r0.period:
        cure = "For the threshold under periodic forcing, give r0.period."
        raise scope.source.error(("r0", "new_infections"), "is 0 at the start, so it gives no R0", cure)
    check_for_r0(scope, system, new)
    return replace(derived, is_delayed=bool(scope.delays) and delays_the_uninfected(system, derived))


def _lines(
    scope: Scope, place: Place, entries: Mapping[str, str], known: Collection[str], what: str
) -> dict[str, Line]:
    lines = scope.lines.assigned(place, entries, known)
    for name, line in lines.items():
        if name not in known:
            cure = did_you_mean(name, known).strip() or f"Use one of: {', '.join(list(known)[:40])}."
            which = f"gives {name}, which " * (name != line.place[-1])
            raise scope.source.error(line.place, f"{which}is not {what}", cure)
    return lines


def _values(
    scope: Scope, place: Place, entries: Mapping[str, str], known: Collection[str], what: str
) -> dict[str, Node]:
    lines = _lines(scope, place, entries, known, what)
    return {name: scope.static(line.place, line.text, line.bound) for name, line in lines.items()}
