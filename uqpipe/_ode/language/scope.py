"""What each name in a model file means, and where it may be used."""

import math
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

from uqpipe._expressions.grammar import COMPARISONS, ExpressionError, Syntax
from uqpipe._expressions.graph import (
    ONE,
    ZERO,
    Node,
    apply,
    constant,
    in_order,
    substitute,
    symbol,
    symbols_in,
    where,
)
from uqpipe._expressions.polynomial import difference, without_cancelled
from uqpipe._expressions.translate import check_arguments, translate, unknown_function
from uqpipe._ode.language.clock import Calendar
from uqpipe._ode.language.data import Curve, DataSection
from uqpipe._ode.language.indices import Bound, Element, Labels
from uqpipe._ode.language.lines import Line, Lines
from uqpipe._ode.language.schema import ModelFile
from uqpipe._ode.language.sums import added_up
from uqpipe._ode.language.system import AS_AT_START, TIME
from uqpipe._toml import Place, Source

# No user's name can hold a bracket, so this symbol is apart from all of theirs.
R0 = symbol("[R0]")
MEASURES = (
    *("peak", "peak_time", "trough", "mean", "integral", "first_time", "series", "per_period"),
    *("at", "final", "steady", "disease_free"),
)
CONSTANTS = {"pi": math.pi, "π": math.pi}
# The sections whose bearing on each output is traced. Whatever any other section uses is taken to reach every
# output of the solution, so that a new one cannot give a parameter a false index of exactly 0.
_TRACED = (
    *("data", "define", "equations", "initial", "events", "time"),
    *("r0", "outputs", "scenarios", "control"),
)


@dataclass(frozen=True)
class Use:
    """Where a name or a call stands."""

    place: Place
    text: str
    start: int
    end: int


class Requirement(NamedTuple):
    """A `test` of parameters, without which a `measure`, or if that is None every one, is undefined."""

    test: Node
    place: Place
    problem: str
    measure: Node | None = None


class Waiting(Exception):
    """An element is used before it has been read."""


@dataclass(frozen=True)
class Context:
    """Where an expression stands. `given` are a function's arguments, and `each` the labels of bare families.

    `outer` may give a meaning to a call, or to a name that is no state or definition.
    """

    line: Line
    bound: Bound
    outer: Callable[[str, Syntax, "Context"], Node | None] = lambda *_: None
    given: Mapping[str, Node] = field(default_factory=dict)
    each: Mapping[str, Labels] = field(default_factory=dict)


class Scope:
    """Turns a file's expressions into graphs. A name that is nothing else becomes a parameter."""

    def __init__(self, source: Source, file: ModelFile) -> None:
        self.source, self.file, self.lines = source, file, Lines(source, file)
        self.uses: dict[str, Use] = {}
        self.influences: list[Node] = []
        self.requirements: dict[Requirement, None] = {}
        # The indices that stand for their position, the delays, and the tests that data cover a time.
        self.positions: dict[str, Use] = {}
        self.delays: dict[Node, Use] = {}
        self.guards: dict[Node, dict[Curve, None]] = {}
        self.equations = self.lines.declared("equations", file.equations)
        self.varying = {TIME, *map(symbol, self.equations)} if self.equations else set()
        self.data, self.calendar = DataSection(source, file.data, self.lines), Calendar.of(source, file.time)
        self.definitions = self.lines.declared("define", file.define)
        self._check_names()
        self.defined = dict(self.data.numbers)
        self._pending = {x: y for x, y in self.definitions.items() if y.arguments is None} | self.data.cells
        self._functions = {x: y for x, y in self.definitions.items() if y.arguments is not None}
        self._curves: dict[str, Curve | None] = {}
        self._plain = {*self.equations, *self.definitions, *self.data.lines}
        self._own = {*self.lines.functions, "where"}
        self.start = self._first_time()
        order = {key: k for k, key in enumerate(self.lines.in_order("define", file.define))}
        names = sorted(self._pending, key=lambda name: order.get(str(self._pending[name].place[-1]), -1))
        self.in_turn({name: self._pending[name] for name in names}, self.defined, lambda _, x: self.read(x))
        self.curves = {name: self._curve(name) for name in self.data.points}

    def read(self, line: Line, outer: Callable[[str, Syntax, Context], Node | None] | None = None) -> Node:
        """An expression of states, time and parameters."""
        context = Context(line, line.bound, outer) if outer else Context(line, line.bound)
        with self.lines.reading(line.place, line.text):
            self.calendar.refuse_dates(line.place, line.text)
            node = self.node(self.lines.tree(line.text), context)
        if line.place[0] not in _TRACED:
            self.influences.append(node)
        return node

    def static(self, place: Place, text: str, bound: Bound | None = None) -> Node:
        """An expression of parameters alone."""
        node = self.read(Line(place, text, bound or {}))
        if found := self.varying.intersection(symbols_in([node])):
            name = min(each.value for each in found)
            raise self.source.error(
                place, f'depends on "{name}", which changes with time', "Use numbers and parameters only."
            )
        return node

    def moment(self, place: Place, text: str | datetime, bound: Bound | None = None) -> Node:
        """A date or an expression of parameters, as the user counts time."""
        time = self.calendar.time_of(place, text)
        return self.static(place, str(text), bound) if time is None else constant(time)

    def require(self, test: Node, place: Place, problem: str, measure: Node | None = None) -> None:
        if test is ZERO:
            raise self.source.error(place, problem)
        if test is not ONE:
            self.requirements[Requirement(test, place, problem, measure)] = None

    def curve_calls(
        self, roots: Sequence[Node], leaves: Container[Node] = ()
    ) -> dict[Node, tuple[str, Node]]:
        """The nodes that are values of data over time, each with the curve's name and its argument.

        Equal expressions are one node, so a curve is known by asking it again at each time looked up.
        """
        nodes = in_order(roots, leaves)
        times = [x.args[x.op == "row"] for x in nodes if x.op in ("row", "within") and x not in leaves]
        # A curve that repeats takes whole periods off its argument.
        times += [time.args[0] for time in times if time.op == "-"]
        present = set(nodes)
        calls = ((name, x, curve(x)) for x in dict.fromkeys(times) for name, curve in self.curves.items())
        return {node: (name, time) for name, time, node in calls if node in present and node is not time}

    def is_static(self, *nodes: Node) -> bool:
        return self.varying.isdisjoint(symbols_in(nodes))

    def in_turn(
        self, lines: Mapping[str, Line], done: dict[str, Node], read: Callable[[str, Line], Node]
    ) -> None:
        """Read each line, after any that it waits for. A chain of them may be too long for recursion."""
        for first in lines:
            stack = [first]
            while stack:
                try:
                    if (name := stack[-1]) not in done:
                        done[name] = read(name, lines[name])
                    stack.pop()
                except Waiting as waiting:
                    if (name := waiting.args[0]) in stack:
                        raise self.lines.circle(
                            lines[name].place, [*stack[stack.index(name) :], name]
                        ) from None
                    stack.append(name)

    def node(self, tree: Syntax, context: Context) -> Node:
        return translate(tree, lambda each: self._meaning(each, context), self._own)

    def _meaning(self, tree: Syntax, context: Context) -> Node:
        name, span, indices = tree.text, (tree.start, tree.end), self.lines.indices
        if tree.kind == "name" and not tree.subscripts and name in context.given:
            return context.given[name]
        rank = self.lines.ranks.get(name)
        if tree.subscripts and rank not in (None, len(tree.subscripts)):
            cure = f"Its own line has {rank}. To add over one, write sum(…, k)."
            raise ExpressionError(
                f"gives {name} {len(tree.subscripts)} subscript{'s' * (len(tree.subscripts) > 1)}",
                *span,
                cure,
            )
        if tree.subscripts:
            name = indices.named(indices.element(tree, context.bound), tree)
        elif name in context.each:
            name = indices.named(Element(name, context.each[name]), tree)
        if rank and name not in self._plain:
            if name != tree.text:
                raise ExpressionError(f"uses {indices.elements[name]}, which has no line", *span, "Add one.")
            cure = f"Give them, as in {name}[{next(iter(indices.labels))}], or add all up with sum({name})."
            raise ExpressionError(f'uses "{name}" without its subscripts', *span, cure)
        return self._call(name, tree, context) if tree.kind == "call" else self._value(name, tree, context)

    def _value(self, name: str, tree: Syntax, context: Context) -> Node:
        span = (tree.start, tree.end)
        if name in self.defined:
            return self.defined[name]
        if name in self._pending:
            raise Waiting(name)
        if name in self._functions or name in self.data.points:
            line = self._functions.get(name) or self.data.lines[name]
            if line.arguments == ("t",) and self.varying:
                return self._applied(name, [TIME + self.start])
            cure = f"Call it: {tree.text}({', '.join(line.arguments or ())})."
            raise ExpressionError(f'uses the function "{tree.text}" as a number', *span, cure)
        if symbol(name) in self.varying:
            return TIME + self.start if name == "t" else symbol(name)
        if name in self.lines.indices.labels:
            return self._position(tree, context)
        if found := context.outer(name, tree, context):
            return found
        if name == "R0" and self.file.r0:
            cure = "Only [outputs] can use it. Give a parameter another name, such as R_init or R_0."
            raise ExpressionError('uses "R0", which [r0] derives from the equations', *span, cure)
        self.uses.setdefault(name, Use(context.line.place, context.line.text, *span))
        return symbol(name)

    def _position(self, tree: Syntax, context: Context) -> Node:
        """An index stands for its position, from 1."""
        name, line = tree.text, context.line
        if name not in context.bound:
            cure = (
                f"Put it on the left, or add over it. If {name} is a parameter, give the index another name."
            )
            raise ExpressionError(
                f'uses the index "{name}", which the left side does not have', tree.start, tree.end, cure
            )
        tests = (
            x for x in self.lines.tree(line.text).walk() if x.operators and x.operators[0] in COMPARISONS
        )
        if not any(tree in test.walk() for test in tests):
            self.positions.setdefault(name, Use(line.place, line.text, tree.start, tree.end))
        return constant(self.lines.indices.labels[name].index(context.bound[name]) + 1)

    def _call(self, name: str, call: Syntax, context: Context) -> Node:
        if name in self._functions or name in self.data.points:
            line = self._functions.get(name) or self.data.lines[name]
            check_arguments(call, len(line.arguments or ()))
            arguments = [self.node(operand, context) for operand in call.operands]
            if name in self._functions and line.arguments == ("t",) and self._lag(arguments[0]):
                return self._earlier(self._applied(name, [TIME + self.start]), call, context)
            return self._applied(name, arguments)
        if name == "where":
            return self._where(call, context)
        if name == "sum":
            return self._sum(call, context)
        if name == "delay":
            return self._delay(call, context)
        if name in MEASURES and (found := context.outer(name, call, context)):
            return found
        if name in self._plain and self.varying and len(call.operands) == 1:
            return self._earlier(self._value(name, call, context), call, context)
        if name in MEASURES:
            raise ExpressionError(f"calls {name}()", call.start, call.end, "That belongs in [outputs] only.")
        measures = MEASURES if context.line.place[0] in ("outputs", "published", "control") else ()
        raise unknown_function(call, ("sum", "delay", *sorted(self.lines.functions), *measures))

    def _applied(self, name: str, arguments: list[Node]) -> Node:
        if line := self._functions.get(name):
            given = dict(zip(line.arguments or (), arguments, strict=True))
            with self.lines.reading(line.place, line.text):
                self.calendar.refuse_dates(line.place, line.text)
                return self.node(self.lines.tree(line.text), Context(line, line.bound, given=given))
        curve = self._curve(name)
        if (guard := curve.guard(arguments[0])).op == "constant":
            self.require(apply("==", guard, 0), curve.place, "is asked for a time that it does not cover")
        self.guards.setdefault(guard, {})[curve] = None
        return curve(arguments[0])

    def _curve(self, name: str) -> Curve:
        if name not in self._curves:
            self._curves[name] = None
            try:
                self._curves[name] = self.data.curve(name, self)
            except Waiting:
                del self._curves[name]
                raise
        if not (curve := self._curves[name]):
            raise self.lines.circle(self.data.lines[name].place, [name, name])
        return curve

    def _where(self, call: Syntax, context: Context) -> Node:
        """A branch that a test of indices rules out is not read, so its subscripts may be out of range."""
        check_arguments(call, 3)
        test, then, otherwise = call.operands
        condition = self.node(test, context)
        if condition.op == "constant" and any(each.text in context.bound for each in test.walk()):
            return self.node(then if condition.value else otherwise, context)
        return where(condition, self.node(then, context), self.node(otherwise, context))

    def _sum(self, call: Syntax, context: Context) -> Node:
        def read(tree: Syntax, bound: Bound, each: Mapping[str, Labels]) -> Node:
            return self.node(
                tree, Context(context.line, {**context.bound, **bound}, context.outer, context.given, each)
            )

        plain = self._plain.union(context.given) if context.given else self._plain
        return added_up(call, self.lines, context.bound, plain, read)

    def _lag(self, time: Node) -> Node | None:
        """The tau of t − tau."""
        lag = without_cancelled(difference(TIME + self.start, time))
        return lag if self.varying and self.is_static(lag) else None

    def _earlier(self, node: Node, call: Syntax, context: Context) -> Node:
        """For I(t − tau). What depends on time alone has a value before the start too."""
        if (lag := self._lag(self.node(call.operands[0], context))) is None or self.is_static(node):
            raise ExpressionError(
                f'calls "{call.text}", which is not a function',
                call.start,
                call.end,
                f"For a product write {call.text}*(...). For an earlier value of something that "
                "changes, write "
                f"{call.text}(t - tau), where tau has only numbers and parameters.",
            )
        if self.varying.intersection(symbols_in([node])) == {TIME}:
            return substitute([node], {TIME: TIME - lag})[0]
        return self._delayed(node, lag, AS_AT_START, call, context)

    def _delay(self, call: Syntax, context: Context) -> Node:
        check_arguments(call, min(max(len(call.operands), 2), 3))
        node, lag, *history = (self.node(operand, context) for operand in call.operands)
        if not self.varying:
            raise ExpressionError(
                "calls delay(), but the file has no [equations]", call.start, call.end, "Add them."
            )
        if not self.is_static(lag) or not self.varying.intersection(symbols_in(history)) <= {TIME}:
            raise ExpressionError(
                "has a delay whose length or history changes with the solution",
                call.start,
                call.end,
                "In delay(x, tau, before), tau has only numbers and parameters, and `before` may "
                "also have t.",
            )
        before = substitute(history, {TIME: TIME - lag})[0] if history else AS_AT_START
        return self._delayed(node, lag, before, call, context)

    def _delayed(self, node: Node, lag: Node, before: Node, call: Syntax, context: Context) -> Node:
        line = context.line
        self.require(lag >= 0, line.place, "has a delay below 0, which would look ahead")
        if lag is ZERO:
            return node
        if self.varying.intersection(symbols_in([node])) <= {TIME}:
            first, earlier = (substitute([node], {TIME: time})[0] for time in (ZERO, TIME - lag))
            return where(lag > TIME, first if before is AS_AT_START else before, earlier)
        delayed = apply("delay", node, lag, before)
        self.delays.setdefault(delayed, Use(line.place, line.text, call.start, call.end))
        return delayed

    def _first_time(self) -> Node:
        place, time = ("time", "start"), self.file.time
        if not time or self.calendar.origin:
            return ZERO
        self.start = ZERO
        try:
            start = self.static(place, time.start)
        except Waiting:
            start = TIME
        if start.op != "constant" or not abs(start.value) < 1e100:
            raise self.source.error(place, "should be a number or a date")
        return start

    def _check_names(self) -> None:
        outputs = {key: Line(("outputs", key), "") for key in self.file.outputs}
        seen: dict[str, str] = {}
        for noun, lines in (
            ("a state", self.equations),
            ("data", self.data.lines),
            ("", self.definitions),
            ("", outputs),
        ):
            for name, line in lines.items():
                if name == "t" and self.equations:
                    raise self.source.error(line.place, "takes the name of time", "Give it another name.")
                if name == "R0" and self.file.r0:
                    raise self.source.error(
                        line.place, "takes the name of what [r0] derives", "Give it another name."
                    )
                if name in seen and lines is not outputs:
                    which = f"gives {name}, which " * (name != line.place[-1])
                    raise self.source.error(line.place, f"{which}is also {seen[name]}", "Rename one of them.")
                seen[name] = noun
