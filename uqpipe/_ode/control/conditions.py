"""The control problem and Pontryagin's conditions, as lines to typeset. The numbers never come from these."""

from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import chain, count

from uqpipe._expressions.calculus import jacobian
from uqpipe._expressions.graph import (
    ONE,
    ZERO,
    Node,
    apply,
    dependants,
    in_order,
    substitute,
    symbol,
    symbols_in,
    total,
    where,
)
from uqpipe._expressions.operators import SUMS, TESTS
from uqpipe._expressions.writing import text_of, tidied
from uqpipe._ode.language.control import OBJECTIVE
from uqpipe._ode.language.definition import Definition
from uqpipe._ode.language.schema import Cells, Listing, Words
from uqpipe._ode.language.system import TIME

_LONGEST, _MOST_TERMS, _DIGITS = 6_000, 100, 12
_UNWRITTEN = Words("too long to write out")
_JUMPS = (
    "Going back over an event, the adjoints are multiplied by the transpose of its Jacobian. At a time in "
    "at(), they gain the objective’s derivative to the states then."
)
_SWITCHES = "These hold between the times at which a test on the states flips. There the adjoints may jump."
_BANG_BANG = "Where a switching function stays at 0, the control is singular, and lies between its bounds."
_IMPLICIT = (
    "A control with no formula minimises the Hamiltonian within its bounds, where this derivative is 0."
)


def conditions(definition: Definition) -> list[Listing]:
    """`definition` is the controlled one."""
    return list(_Conditions(definition).listings())


class _Conditions:
    def __init__(self, definition: Definition) -> None:
        self._definition, system, scope = definition, definition.system, definition.scope
        self._taken = {*definition.parameters, *definition.states, *definition.defined, *definition.outputs}
        self._names = {node: symbol(name) for name, node in [*definition.defined.items()][::-1] if node.args}
        self._names |= {TIME: TIME - system.start, TIME + system.start: TIME}
        measures = definition.measures_in([OBJECTIVE])
        written = [*system.rates.values(), *(each.expression for each in measures.values())]
        for node, (name, argument) in scope.curve_calls(written).items():
            self._names[node] = symbol(f"{name}({self._text(argument)})")
        self._system = system.reduced_to(each.expression for each in measures.values())
        self._adjoints = dict(
            zip(self._system.states, self._fresh("lambda", self._system.states), strict=True)
        )
        ends = {x: y.expression for x, y in measures.items() if y.kind == "at" and y.time.value == system.end}
        self._others = {x: y for x, y in measures.items() if x not in ends}
        (self._objective,) = substitute([definition.outputs[OBJECTIVE]], ends)
        integrals = [x for x, y in self._others.items() if y.kind == "integral"]
        self._names |= zip(
            self._others, self._fresh("J", [symbol(str(k + 1)) for k in range(len(measures))]), strict=False
        )
        weights = jacobian([self._objective], integrals)
        finals = {x: symbol(f"final({x.value})") for x in self._system.states}
        self._running = total(
            substitute([weight], finals)[0] * measures[integrals[k]].expression
            for (_, k), weight in weights.items()
        )
        self._is_linear = self._others.keys().isdisjoint(
            symbols_in(jacobian([self._objective], [*integrals, *self._system.states]).values())
        )

    def listings(self) -> Iterator[Listing]:
        system, control = self._system, self._definition.file.control
        assert control
        end, caveat = f"{system.start + system.end:.12g}", " ".join(control.caveat.split())
        entries: dict[str, str | Cells] = {self._free("J"): control.minimise}
        entries |= {key: Cells("interval", [pair]) for key, pair in control.bounds.items()}
        lead = [Words("to minimise up to "), f"t == {end}"]
        yield Listing("Objective and bounds", entries, remark=[caveat], lead=lead)
        terms = [self._text(self._running, False)] * (self._running is not ZERO)
        terms += [f"{self._adjoints[x].value}*({self._text(y, False)})" for x, y in system.rates.items()]
        whole = " + ".join(terms)
        is_whole = _UNWRITTEN not in whole and len(whole) < 3 * _LONGEST
        entries = {self._free("H"): whole if is_whole else _UNWRITTEN}
        for node, measure in () if self._is_linear else self._others.items():
            time = f", {self._text(measure.time + system.start)}" * (measure.kind == "at")
            text = self._text(measure.expression, False)
            entries[self._names[node].value] = text if text is _UNWRITTEN else f"{measure.kind}({text}{time})"
        yield Listing("Hamiltonian", entries, remark=[caveat])
        slopes = self._slopes(system.states)
        rates = {
            x.value: self._text(-slope) for x, slope in zip(self._adjoints.values(), slopes, strict=True)
        }
        yield Listing("Adjoint equations", rates, "rate", [" ".join([*self._remarks(), caveat])])
        last = jacobian([self._objective], system.states)
        values = {x.value: self._text(last.get((0, k), ZERO)) for k, x in enumerate(self._adjoints.values())}
        yield Listing("Adjoints at the end", values, "at_start", start=end)
        yield self._controls(caveat)

    def _controls(self, caveat: str) -> Listing:
        bounds, entries, remarks = self._definition.bounds, {}, {}
        controls = list(map(symbol, bounds))
        for control, slope, switch in zip(
            controls, self._slopes(controls), self._fresh("phi", controls), strict=True
        ):
            low, high = bounds[control.value].low, bounds[control.value].high
            curvature = jacobian([slope], [control]).get((0, 0), ZERO)
            (curvature,) = tidied([curvature])
            is_concave = curvature.op == "constant" and curvature.value < 0
            if curvature is ZERO and control not in symbols_in(tidied([slope])):
                entries[control.value] = self._text(where(switch > 0, low, high))
                entries[switch.value], remarks[_BANG_BANG] = self._text(slope), True
            elif curvature is not ZERO and control not in symbols_in([curvature]) and not is_concave:
                parts = [-substitute([slope], {control: ZERO})[0], curvature, low, high]
                top, bottom, low, high = tidied(substitute(parts, self._names))
                best = apply("min", apply("max", top / bottom, low), high)
                entries[control.value] = text_of(best, _LONGEST, digits=_DIGITS) or _UNWRITTEN
                if not {*self._adjoints.values()}.isdisjoint(symbols_in([curvature])):
                    remarks["A formula holds while the Hamiltonian is convex in its control."] = True
            else:
                entries[switch.value], remarks[_IMPLICIT] = self._text(slope), True
        return Listing("Optimal controls", entries, remark=[" ".join([*remarks, caveat])])

    def _slopes(self, variables: Sequence[Node]) -> list[Node]:
        """The Hamiltonian's. A flow between states is one term, times the difference of their adjoints."""
        flows = {self._running: ONE}
        for state, rate in self._system.rates.items():
            waiting, splits = [(rate, 1)], count()
            while waiting:
                term, sign = waiting.pop()
                if term.op in SUMS and term not in self._names and next(splits) < _MOST_TERMS:
                    waiting += [(x, sign * y) for x, y in zip(term.args, SUMS[term.op], strict=True)][::-1]
                else:
                    flow, own = self._unsigned(term)
                    flows[flow] = flows.get(flow, ZERO) + sign * own * self._adjoints[state]
        found, weights = [ZERO] * len(variables), list(flows.values())
        for (row, column), slope in jacobian(list(flows), variables).items():
            found[column] = found[column] + weights[row] * slope
        return found

    def _unsigned(self, term: Node) -> tuple[Node, int]:
        """The minus of -beta*S*I is on its first factor."""
        outer, first = [], term
        while first.op in ("*", "/") and first not in self._names:
            outer.append(first)
            first = first.args[0]
        if first.op != "neg" and not (first.op == "constant" and first.value < 0):
            return term, 1
        return reduce(lambda inner, each: apply(each.op, inner, each.args[1]), reversed(outer), -first), -1

    def _remarks(self) -> Iterator[str]:
        system = self._system
        if resting := [x for x in self._definition.states if symbol(x) not in system.rates]:
            yield f"The objective does not depend on {len(resting)} of the states, whose adjoints are 0."
        if system.events or any(each.kind == "at" for each in self._others.values()):
            yield _JUMPS
        expressions = [*system.rates.values(), self._running]
        moving = dependants(expressions, system.states)
        if any(node.op in TESTS and node in moving for node in in_order(expressions)):
            yield _SWITCHES

    def _text(self, node: Node, is_tidied: bool = True) -> str:
        named = substitute([node], self._names)
        return text_of((tidied(named) if is_tidied else named)[0], _LONGEST, digits=_DIGITS) or _UNWRITTEN

    def _free(self, name: str) -> str:
        return next(x for x in chain([name], (f"{name}_{k}" for k in count())) if x not in self._taken)

    def _fresh(self, stem: str, names: Sequence[Node]) -> list[Node]:
        """Such as lambda_S for each name, unless the model has one of those."""
        stems = chain([stem, "psi", "xi", "zeta"], (f"{stem}{k}" for k in count()))
        found = next(filter(self._taken.isdisjoint, ([f"{x}_{name.value}" for name in names] for x in stems)))
        self._taken.update(found)
        return list(map(symbol, found))
