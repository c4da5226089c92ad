"""A model with some states named as fast: what is refused, and the reduced model that is left."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from typing import Any

from uqpipe._errors import InputError, did_you_mean, first_few
from uqpipe._evaluation.contracts import repeated
from uqpipe._expressions.graph import (
    ZERO,
    Node,
    in_order,
    rewrite,
    substitute,
    symbol,
    symbols_in,
    total,
    where,
)
from uqpipe._expressions.numeric import Formula, Values
from uqpipe._expressions.operators import STAIRS, TESTS
from uqpipe._ode.language.definition import Definition
from uqpipe._ode.language.system import AS_AT_START, TIME, System, undelayed
from uqpipe._ode.language.trial_rows import values_of
from uqpipe._ode.reduction.elimination import Unsolved, quasi_steady
from uqpipe._ode.reduction.reduced_file import ReducedFile, reduced_file
from uqpipe._ode.reduction.residues import Residues, pruned
from uqpipe._ode.reduction.spelling import Speller, Unwritable
from uqpipe._ode.reduction.totals import Weights, conserved_totals, slow_totals, weighted

# At these sizes, compiling the search for each state's largest error takes about a minute.
_MOST_FAST, _MOST_TERMS = 200, 40_000
_MOST_REWRITES, _LONGEST_REWRITE = 4, 400
_FORMS = (
    "A formula is found for rates that are ratios of polynomials, and come down to degree 1 or 2 in one fast "
    "state at a time. A cubic, as in a relaxation oscillator, may have folds at which the solution jumps. "
    "Name other states as fast, or write the steady state under [define] yourself."
)
_CONSERVED = (
    "A fast state needs a rate that pulls it back. If a weighted sum of the fast states never changes, put "
    "one of them under [define], as that constant less the others."
)


@dataclass(frozen=True, eq=False)
class Reduction:
    """Make one with `reduction_of`. `fast` has those `asked` for, and any that a total ties to them.

    The steady state changes its branch where one of the `switches` changes sign.
    """

    full: Definition
    name: str
    asked: tuple[str, ...]
    baseline: Mapping[str, float]
    fast: Sequence[Node]
    conserved: Sequence[Weights]
    switches: Sequence[Node]
    file: ReducedFile

    def __reduce__(self) -> tuple[Any, ...]:
        # Nodes are shared by identity, so another process builds its own.
        return reduction_of, (self.full, self.name, self.asked, tuple(self.baseline.items()))

    @property
    def reduced(self) -> Definition:
        return self.file.definition

    @property
    def steady(self) -> dict[Node, Node]:
        """As the reduced file has it, so that what is measured is what the user gets."""
        return {state: self.reduced.defined[state.value] for state in self.fast}

    @property
    def layer(self) -> System:
        """The fast states on their own, with time and the slow states held at the start."""
        system = self.full.system
        rates = self.frozen(system.rates[state] for state in self.fast)
        initial = {state: system.initial[state] for state in self.fast}
        return System(dict(zip(self.fast, rates, strict=True)), initial, system.end)

    def frozen(self, expressions: Iterable[Node]) -> list[Node]:
        return _frozen(self.full.system, self.fast, expressions)

    @property
    def may_jump(self) -> bool:
        """Whether an event, a switch or a delay's history could make the steady state jump."""
        system = self.full.system
        nodes = in_order(system.rates[state] for state in self.fast)
        is_set = any(not event.changes.keys().isdisjoint(nodes) for event in system.events)
        return is_set or any(node.op in (*TESTS, *STAIRS, "delay") for node in nodes)

    def refusal(self, problem: str, cure: str) -> InputError:
        return _refusal(self.full, self.fast, self.baseline, self.fast[0], problem, cure)

    def rewriting(self) -> str:
        return _rewriting(self.full, self.fast, self.baseline)


def fast_states(full: Definition, names: Iterable[str], option: str = "--fast") -> tuple[str, ...]:
    """In the order of the file. A family's name is all its elements, and so is `E[i,1]` for each i."""
    states, lines, found = full.states, full.scope.lines, set[str]()
    for name in names:
        members: Iterable[str] = ()
        with suppress(InputError):
            members = lines.assigned(("equations",), {name: ""}, states)
        if not members or not set(members) <= set(states):
            hint = did_you_mean(name, [*states, *lines.ranks]) or f" The states are {first_few(states, 40)}."
            raise InputError(f'{option} names "{name}", which is not a state of {full.source.origin}.{hint}')
        found.update(members)
    if not 0 < len(found) <= _MOST_FAST:
        raise InputError(
            f"{option} names {len(found):,} states. Name from 1 to {_MOST_FAST} of {first_few(states, 40)}."
        )
    return tuple(name for name in states if name in found)


@lru_cache(maxsize=16)
def reduction_of(
    full: Definition, name: str, asked: tuple[str, ...], values: tuple[tuple[str, float], ...]
) -> Reduction:
    """The branch is chosen for the baseline `values`, in a form that follows it over any others."""
    system, baseline = full.system, dict(values)
    if not full.file.time:
        raise InputError(
            f"{full.source.origin} has no [time], and the error is taken over a span of time. "
            "Add [time], with end = 365, say."
        )
    conserved = conserved_totals(system.rates, list(map(symbol, asked)))
    tied = {state for weights in conserved for state in weights}
    fast = [state for state in system.rates if state.value in asked or state in tied]
    _check_events_and_delays(full, fast)
    if len(fast) == len(system.rates):
        problem = "is fast, and so is every other state" + ", or is tied to them by a total" * (
            len(fast) > len(asked)
        )
        raise _refusal(full, fast, baseline, fast[0], problem, "Leave at least one state slow.")
    parameters = values_of(repeated(baseline))[0]
    scales = {node for node, column in parameters.items() if column[0] > 0}
    # A delay is a known function of time to the fast states, and so stands in as a symbol.
    rates = [system.rates[state] for state in fast]
    delays = {x: symbol(f"delay {k}") for k, x in enumerate(in_order(rates)) if x.op == "delay"}
    start = _at_start(system, parameters)
    start |= zip(delays.values(), Formula(_frozen(system, (), delays)).table(parameters, 1).T, strict=True)
    totals = [(weights, weighted(weights, system.initial)) for weights in conserved]
    try:
        steady = quasi_steady(dict(zip(fast, substitute(rates, delays), strict=True)), totals, start, scales)
    except Unsolved as error:
        cure = _CONSERVED if "does not change sign" in error.problem else _FORMS
        problem = f"{error.problem}, so no quasi-steady state can be written"
        raise _refusal(full, fast, baseline, error.state, problem, cure) from None
    steady = steady.substituted({stand_in: delay for delay, stand_in in delays.items()})
    if sum(len(in_order([each])) for each in steady.written_out(fast)) > _MOST_TERMS:
        problem = f"is among fast states whose formulas have over {_MOST_TERMS:,} terms in all"
        raise _refusal(full, fast, baseline, fast[0], problem, "Name fewer states as fast.")
    file = reduced_file(full, name, steady, parameters)
    return Reduction(full, name, asked, baseline, fast, conserved, steady.written_out(steady.switches), file)


def _at_start(system: System, parameters: Values) -> dict[Node, Any]:
    initial = Formula([*system.initial.values(), ZERO]).table(parameters, 1).T
    return {**parameters, **dict(zip([*system.initial, TIME], initial, strict=True))}


def _frozen(system: System, moving: Sequence[Node], expressions: Iterable[Node]) -> list[Node]:
    def earlier(node: Node, args: tuple[Node, ...]) -> Node | None:
        if node.op != "delay":
            return None
        return args[0] if args[2] is AS_AT_START else where(args[1] > 0, args[2], args[0])

    held = {state: value for state, value in system.initial.items() if state not in moving}
    return substitute(rewrite(expressions, earlier), held | {TIME: ZERO})


def _check_events_and_delays(full: Definition, fast: Sequence[Node]) -> None:
    source, scope = full.source, full.scope
    for number, event in enumerate(full.file.events):
        if event.when:
            raise source.error(
                ("events", number, "when"),
                "is a trigger, which the full and the reduced model would meet at different times, so that "
                "their largest difference would be the whole jump however fast the states are",
                "Give the event its times with `at`, or write it as a test in the equations.",
            )
        for name, line in scope.lines.assigned(("events", number, "set"), event.set, scope.equations).items():
            if symbol(name) in fast:
                problem = f"sets {name}, which is fast, and so is no state of the reduced model"
                raise source.error(
                    line.place, problem, f"Leave {name} slow, or let the event set a slow state."
                )
    for delay, use in scope.delays.items():
        if inside := [state.value for state in symbols_in([delay]) if state in fast]:
            raise source.error(
                use.place,
                f"has a delay of {inside[0]}, which is fast. Its past, with the initial layer, is not part "
                "of a reduced model",
                f"Leave {inside[0]} slow, or delay only slow states.",
            )


def _refusal(
    full: Definition,
    fast: Sequence[Node],
    baseline: Mapping[str, float],
    state: Node,
    problem: str,
    cure: str,
) -> InputError:
    place = full.scope.equations[state.value].place
    which = f"gives {state.value}, which " * (state.value != place[-1])
    return full.source.error(place, which + problem, _rewriting(full, fast, baseline) or cure)


def _rewriting(full: Definition, fast: Sequence[Node], baseline: Mapping[str, float]) -> str:
    """How to make a state of each total that is slow although its parts are fast; empty if there is none."""
    system, speller = full.system, Speller(full, ())
    start = _at_start(system, values_of(repeated(baseline))[0])
    instant = dict(zip(system.rates, undelayed(system.rates.values()), strict=True))
    steps, sums, left = [], [], list(fast)
    for members in islice(slow_totals(instant, fast, start), _MOST_REWRITES):
        gone = next((state for state in members if state not in fast), members[-1])
        element = full.scope.lines.indices.elements.get(gone.value)
        name, rate = speller.unused(f"{element.family}_total" if element else "total"), "their sum"
        with suppress(Unwritable):
            text = speller.text(pruned(total(system.rates[state] for state in members), Residues()))
            rate = f'"{text}"' if len(text) <= _LONGEST_REWRITE else rate
        rest = speller.text(symbol(name) - total(state for state in members if state is not gone))
        initial = speller.text(total(system.initial[state] for state in members))
        steps.append(
            f'in place of {gone.value}, put {name} = {rate} under [equations] and {name} = "{initial}" under '
            f'[initial], and add "{speller.written(gone.value)}" = "{rest}" under [define]'
            + f", and list {name} as infected in [r0]"
            * (gone in system.infected)
        )
        sums.append(" + ".join(state.value for state in members))
        left = [state for state in dict.fromkeys([*left, *members]) if state is not gone]
    if not steps:
        return ""
    return (
        f"The fast flows cancel in {' and in '.join(sums)}, so such a total is slow, and must be a state of "
        f"its own: {'; '.join(steps)}. Then give --fast {','.join(state.value for state in left)}."
    )
