"""The matrices F and V of van den Driessche and Watmough, and the disease-free equilibrium."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import prod

from uqpipe._expressions.calculus import jacobian
from uqpipe._expressions.graph import ONE, TESTS, ZERO, Node, dependants, substitute, supports, symbols_in
from uqpipe._expressions.sparse_lu import factorise, plan_elimination, solve
from uqpipe._model.system import TIME, System

Matrix = Mapping[tuple[int, int], Node]

# A pivot that elimination has cut to less than this share of its entry is a zero, blurred by rounding.
SINGULAR = 1e-12


@dataclass(frozen=True)
class ClosedForm:
    """A state's disease-free value, for the samples where `holds` is not 0."""

    value: Node
    holds: Node


@dataclass(frozen=True, eq=False)
class NextGeneration:
    """All is taken at t = 0 with no infection, and is in terms of parameters and the states of `healthy`."""

    arrivals: tuple[Node, ...]  # the rates of new infections as written, for any state and time
    new_infections: Matrix  # F
    transitions: Matrix  # V, with every diagonal entry
    inflows: tuple[Node, ...]  # the rates of the infected states, which must vanish
    fixed: Mapping[Node, Node]  # time, the infected states, and the values that the file gives
    healthy: System  # the other states
    closed_forms: Mapping[Node, ClosedForm]

    @property
    def entries(self) -> list[Node]:
        return [*self.new_infections.values(), *self.transitions.values(), *self.inflows]


def derive(system: System, new: Sequence[Node], given: Mapping[Node, Node]) -> NextGeneration:
    """`new` holds the rate of new infections into each infected state."""
    infected = system.infected
    fixed = {TIME: ZERO, **dict.fromkeys(infected, ZERO), **given}
    rates = [system.rates[state] for state in infected]
    others = [state for state in system.rates if state not in fixed]
    healthy = System(
        dict(zip(others, substitute([system.rates[state] for state in others], fixed), strict=True)),
        {state: system.initial[state] for state in others},
        system.end,
    )

    def linearised(rows: Sequence[Node]) -> dict[tuple[int, int], Node]:
        entries = jacobian(rows, infected)
        values = substitute(entries.values(), fixed)
        return {key: value for key, value in zip(entries, values, strict=True) if value is not ZERO}

    transitions = linearised([arrivals - rate for arrivals, rate in zip(new, rates, strict=True)])
    return NextGeneration(
        tuple(new),
        linearised(new),
        {(i, i): ZERO for i in range(len(infected))} | transitions,
        tuple(substitute(rates, fixed)),
        fixed,
        healthy,
        _closed_forms(healthy),
    )


def _closed_forms(system: System) -> dict[Node, ClosedForm]:
    """Solve each block of states that is linear once those before it have settled.

    A linear block settles on its solution from any start if its matrix is an M-matrix. The states and
    samples that this leaves out are for the solver.
    """
    forms: dict[Node, ClosedForm] = {}
    for block in _blocks(system):
        rates = [system.rates[state] for state in block]
        if rates == [ZERO]:
            forms[block[0]] = ClosedForm(system.initial[block[0]], ONE)
            continue
        before = [state for state in symbols_in(rates) if state in system.rates and state not in block]
        if not all(state in forms for state in before):
            continue
        rates = substitute(rates, {state: forms[state].value for state in before})
        matrix = {(i, i): ZERO for i in range(len(block))} | {
            k: -v for k, v in jacobian(rates, block).items()
        }
        moving = dependants([*rates, *matrix.values()], block)
        if not moving.isdisjoint(matrix.values()) or any(node.op in TESTS for node in moving):
            continue
        plan = plan_elimination(len(block), matrix)
        factors = factorise(plan, matrix)
        values = solve(plan, factors, dict(enumerate(substitute(rates, dict.fromkeys(block, ZERO)))))
        tests = [forms[state].holds for state in before]
        for (i, j), entry in matrix.items():
            tests += [factors[i, i] > 0, factors[i, i] * entry < 1 / SINGULAR] if i == j else [entry <= 0]
        holds = prod(tests, start=ONE)
        forms |= {state: ClosedForm(values[i], holds) for i, state in enumerate(block)}
    return forms


def _blocks(system: System) -> Iterator[list[Node]]:
    """The sets of states that all affect each other, each after the sets that affect it."""
    states = system.states
    direct = supports(system.rates.values(), states)
    reached = [direct[system.rates[state]] | 1 << i for i, state in enumerate(states)]
    for k in range(len(states)):
        reached = [mask | reached[k] if mask >> k & 1 else mask for mask in reached]
    for mask in sorted(dict.fromkeys(reached), key=int.bit_count):
        yield [state for state, own in zip(states, reached, strict=True) if own == mask]
