"""A model file, understood."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from uqpipe import _limits
from uqpipe._errors import InputError, did_you_mean, nearest
from uqpipe._expressions.grammar import ExpressionError
from uqpipe._expressions.graph import ZERO, Node, symbol, symbols_in
from uqpipe._expressions.numeric import Formula
from uqpipe._inputs.roles import read_choices
from uqpipe._ode.language.next_generation import NextGeneration, derive
from uqpipe._ode.language.schema import ModelFile
from uqpipe._ode.language.scope import CONSTANTS, R0, Scope, Use
from uqpipe._ode.language.system import Measure, System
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

    `influences` are the expressions that act on the solution in some way other than as a rate or a start.
    """

    source: Source
    extra: Extra
    file: ModelFile
    defined: Mapping[str, Node]
    system: System
    next_generation: NextGeneration | None
    outputs: Mapping[str, Node]
    measures: Mapping[Node, Measure]
    scenarios: Mapping[str, Mapping[str, Node]]
    uses: Mapping[str, Use]
    influences: Sequence[Node]

    def __reduce__(self) -> tuple[Any, ...]:
        # Nodes are shared by identity, so another process builds its own from the text.
        return read_definition, (replace(self.source), self.extra)

    @property
    def parameters(self) -> tuple[str, ...]:
        """Every name that a table can give a value, `pi` included."""
        return tuple(self.uses)

    @property
    def sets_rtol(self) -> bool:
        return self.file.time is not None and "rtol" in self.file.time.model_fields_set

    def with_outputs(self, extra: Extra) -> "Definition":
        return read_definition(self.source, self.extra + extra)

    def measures_in(self, outputs: Iterable[str]) -> dict[Node, Measure]:
        used = symbols_in(self.outputs[name] for name in outputs)
        return {node: self.measures[node] for node in used if node in self.measures}

    def is_series(self, output: str) -> bool:
        return any(measure.kind == "series" for measure in self.measures_in([output]).values())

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
        known = [*spare, *given, *self.file.equations, *self.defined]
        messages = []
        for name in missing[:10]:
            use = self.uses[name]
            match = nearest(name, spare) or nearest(name, known)
            error = ExpressionError(
                f'uses "{name}", which is not a state, a definition or {what}',
                use.start,
                use.end,
                f'Did you mean "{match}"?' if match else f"If it is a parameter, add it as {what}.",
            )
            messages.append(str(self.source.expression_error(use.place, use.text, error)))
        if missing[10:]:
            messages.append(f"These have no value either: {', '.join(missing[10:60])}.")
        if messages:
            raise InputError("\n".join(messages))


@lru_cache(maxsize=32)
def read_definition(source: Source, extra: Extra = ()) -> Definition:
    file = source.read(ModelFile)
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
    next_generation = _next_generation(source, file, scope, system)
    outputs = {"R0": R0} if file.r0 else {}
    outputs |= scope.outputs({name: entry.expression for name, entry in file.outputs.items()})
    uses = dict(scope.uses)
    outputs |= {name: scope.output(place, text) for name, place, text in extra}
    scenarios = {
        title: {name: scope.static(("scenarios", title, name), text) for name, text in changes.items()}
        for title, changes in file.scenarios.items()
    }
    for title, changes in file.scenarios.items():
        _check_keys(source, ("scenarios", title), changes, uses, "a parameter of the model")
    measures = {node: measure for measure, node in scope.measures.items()}
    return Definition(
        source,
        extra,
        file,
        scope.defined,
        system,
        next_generation,
        outputs,
        measures,
        scenarios,
        scope.uses,
        scope.influences,
    )


def _system(source: Source, file: ModelFile, scope: Scope) -> System:
    if len(file.equations) > _limits.STATES:
        raise source.error(("equations",), f"has more than the limit of {_limits.STATES:,} states")
    _check_keys(source, ("initial",), file.initial, file.equations, "a state in [equations]")
    if missing := [name for name in file.equations if name not in file.initial]:
        raise source.error(
            ("equations", missing[0]),
            "has no initial value",
            f"Under [initial], give one for {', '.join(missing[:20])}, even if it is 0.",
        )
    scope.end = 1.0
    if file.time:
        end = scope.static(("time", "end"), file.time.end)
        if end.op != "constant" or not 1e-100 < end.value < 1e100:
            raise source.error(("time", "end"), "should be a number above 0")
        scope.end = end.value
    return System(
        {symbol(name): scope.dynamic(("equations", name), text) for name, text in file.equations.items()},
        {symbol(name): scope.static(("initial", name), file.initial[name]) for name in file.equations},
        scope.end,
        infected=tuple(map(symbol, dict.fromkeys(file.r0.infected))) if file.r0 else (),
        **({"points": file.time.points, "max_step": file.time.max_step} if file.time else {}),  # type: ignore[arg-type]
    )


def _next_generation(source: Source, file: ModelFile, scope: Scope, system: System) -> NextGeneration | None:
    if not file.r0:
        return None
    uninfected = [name for name in file.equations if name not in file.r0.infected]
    _check_keys(source, ("r0", "infected"), file.r0.infected, file.equations, "a state in [equations]")
    _check_keys(
        source, ("r0", "new_infections"), file.r0.new_infections, file.r0.infected, "listed as infected"
    )
    _check_keys(source, ("r0", "disease_free"), file.r0.disease_free, uninfected, "an uninfected state")
    new = {
        symbol(name): scope.dynamic(("r0", "new_infections", name), text)
        for name, text in file.r0.new_infections.items()
    }
    given = {
        symbol(name): scope.static(("r0", "disease_free", name), text)
        for name, text in file.r0.disease_free.items()
    }
    derived = derive(system, [new.get(state, ZERO) for state in system.infected], given)
    if not derived.new_infections:
        raise source.error(
            ("r0", "new_infections"),
            "does not grow in proportion to any infected state, so it gives no R0",
            "Give the term by which people enter each infected state, and list every infected state.",
        )
    return derived


def _check_keys(
    source: Source, place: Place, names: Iterable[str], known: Collection[str], what: str
) -> None:
    for name in names:
        if name not in known:
            hint = did_you_mean(name, known).strip()
            raise source.error(
                (*place, name), f"is not {what}", hint or f"Use one of: {', '.join(list(known)[:40])}."
            )
