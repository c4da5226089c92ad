"""The section [outputs]: measures of the solution, R0 and Rt, and arithmetic on them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import cast

from uqpipe import _limits
from uqpipe._errors import InputError
from uqpipe._expressions.grammar import ExpressionError, Syntax
from uqpipe._expressions.graph import ZERO, Node, apply, constant, substitute, symbol, symbols_in, where
from uqpipe._expressions.translate import check_arguments
from uqpipe._ode.language.effective import MOST_WRITTEN_OUT, effective_number, moving_parts, needs_arrays
from uqpipe._ode.language.lines import Line
from uqpipe._ode.language.scope import R0, Context, Scope, Waiting
from uqpipe._ode.language.system import TIME, Kind, Measure, System, has_delay, undelayed

# A row of this name in the table takes the place of what is derived, which without one is given as NaN.
RT = "Rt"
LEFT_OUT = symbol("[left out]")
_WINDOWED = ("peak", "peak_time", "trough", "mean", "integral")
TOO_LARGE = (
    f"uses an Rt whose new infections enter more than {MOST_WRITTEN_OUT} states",
    "Such an Rt can be taken only at given times: use series(Rt), at(Rt, 30) or final(Rt).",
)


class Outputs:
    """`new` holds the rates of new infections. `measures` has the symbol that stands for each."""

    def __init__(self, scope: Scope, system: System, new: Sequence[Node]) -> None:
        self._scope, self.system, self._new = scope, system, new
        texts = {key: entry.expression for key, entry in scope.file.outputs.items()}
        self._texts, self.lines = texts, scope.lines.declared("outputs", texts)
        self.measures: dict[Measure, Node] = {}
        self.derives_rt = False
        self._done: dict[str, Node] = {}
        self._hidden: set[str] = set()

    def all(self, *, is_cut_short: bool = False) -> dict[str, Node]:
        """They may use each other in any order, unless something else has the name.

        If the time span `is_cut_short`, one that no longer fits it is LEFT_OUT.
        """
        scope = self._scope

        def read(name: str, line: Line) -> Node:
            try:
                return self.read(name, line)
            except InputError:
                if is_cut_short:
                    return LEFT_OUT
                raise

        self._hidden = {*scope.uses, *scope.definitions, *scope.equations, *scope.data.lines}
        order = {key: k for k, key in enumerate(scope.lines.in_order("outputs", self._texts, self._hidden))}
        names = sorted(self.lines, key=lambda name: order[str(self.lines[name].place[-1])])
        scope.in_turn({name: self.lines[name] for name in names}, self._done, read)
        return {name: self._done[name] for name in self.lines}

    def read(self, own: str, line: Line) -> Node:
        """An expression of parameters, R0 and measures such as peak(I), for the output called `own`."""
        scope = self._scope

        def outside(name: str, tree: Syntax, context: Context) -> Node | None:
            if tree.kind == "call":
                return self._measure(tree, replace(context, outer=inside))
            if name == "R0" and scope.file.r0:
                return R0
            if name not in self.lines or name in self._hidden or name == own:
                return None
            if name not in self._done:
                raise Waiting(name)
            return self._done[name]

        def inside(name: str, tree: Syntax, context: Context) -> Node | None:
            found = outside(name, tree, context)
            return (
                found if found and not self._has_measure([found]) else self.rt(name, tree, context) or found
            )

        node = scope.read(line, outside)
        if not scope.is_static(node):
            with scope.lines.reading(line.place, line.text):
                tree = self._changing(scope.lines.tree(line.text), Context(line, line.bound, outside))
                text = line.text[tree.start : tree.end]
                cure = f"Say what to take from it: final({text}), peak({text}), series({text})."
                raise ExpressionError(f'uses "{text}", which changes with time', tree.start, tree.end, cure)
        used = set(symbols_in([node]))
        if len({self.system.times_of(x) for x, y in self.measures.items() if y in used and x.is_series}) > 1:
            cure = "Take both at the same times, or make them two outputs."
            raise scope.source.error(line.place, "combines series that have different times", cure)
        return node

    def rt(self, name: str, tree: Syntax, _: Context) -> Node | None:
        if name != RT or tree.kind != "name" or not self._new or RT in self._scope.uses:
            return None
        self.derives_rt = True
        return where(apply("==", symbol(RT), symbol(RT)), symbol(RT), self.effective)

    @cached_property
    def effective(self) -> Node:
        return effective_number(self.system.instant, undelayed(self._new))

    def _changing(self, tree: Syntax, context: Context) -> Syntax:
        """The first name or sum in it that changes with time."""
        parts = () if tree.text in ("sum", "delay") or tree.subscripts else tree.operands
        inner = (
            x
            for x in parts
            if x.text != "t" or tree.kind != "call" or tree.text not in self._scope.lines.functions
        )
        found = next((x for x in inner if not self._scope.is_static(self._scope.node(x, context))), None)
        return self._changing(found, context) if found else tree

    def _has_measure(self, nodes: Sequence[Node]) -> bool:
        return not set(self.measures.values()).isdisjoint(symbols_in(nodes))

    def _symbol(self, measure: Measure) -> Node:
        return self.measures.setdefault(measure, symbol(f"[{len(self.measures)}]"))

    def _measure(self, call: Syntax, context: Context) -> Node:
        scope, file, kind, count = self._scope, self._scope.file, call.text, len(call.operands)
        operands = [scope.node(operand, context) for operand in call.operands]
        check_arguments(
            call, 2 if kind in ("at", "per_period") else min(count, 3) or 1 if kind in _WINDOWED else 1
        )
        x, *times = operands

        def refusal(problem: str, cure: str) -> ExpressionError:
            return ExpressionError(problem, call.start, call.end, cure)

        if not file.equations:
            raise refusal(f"calls {kind}(), but the file has no [equations]", "Add them.")
        if kind == "disease_free" and not file.r0:
            raise refusal("calls disease_free(), but no states are named as infected", "Add [r0].")
        if kind not in ("steady", "disease_free") and not file.time:
            raise refusal(f"calls {kind}(), but the file has no [time]", "Add [time], with end = 365, say.")
        if self._has_measure(operands):
            raise refusal(
                f"has a result of the solution inside {kind}()",
                "Combine them outside, as in series(I)/peak(I).",
            )
        if needs_arrays([x]) and kind not in ("series", "at", "final"):
            raise refusal(*TOO_LARGE)
        if kind in ("steady", "disease_free"):
            if found := self._unsettled(kind, x):
                raise refusal(*found)
            return self._symbol(Measure(cast(Kind, kind), x))
        start, span = scope.start, self.system.end
        if kind == "per_period":
            if times[0].op != "constant" or not span / (_limits.SERIES_POINTS - 1) <= times[0].value <= span:
                cure = (
                    f"Give a number up to {span:g} that makes at most {_limits.SERIES_POINTS - 1:,} periods."
                )
                raise refusal("gives per_period() a length that does not fit the time span", cure)
            return self._symbol(Measure("per_period", x, times[0]))
        if kind == "first_time":
            if cure := self.system.never_true(x):
                raise refusal("gives first_time() something that is not a test that can turn true", cure)
            return self._symbol(Measure("first_time", x)) + start
        times = [time - start for time in times]
        if not scope.is_static(*times) or any(y.op == "constant" and not 0 <= y.value <= span for y in times):
            raise refusal(
                "asks for a time that is not in the solution",
                f"Give a number from {start.value:g} to {start.value + span:g} or a parameter, or "
                "raise time.end.",
            )
        if kind in _WINDOWED:
            return self._over(kind, x, times, context)
        measure = (
            Measure("series", x)
            if kind == "series"
            else Measure("at", x, times[0] if times else constant(span))
        )
        parts = moving_parts(x, list(scope.varying)) if needs_arrays([x]) else [x]
        return substitute([x], {part: self._symbol(replace(measure, expression=part)) for part in parts})[0]

    def _over(self, kind: str, x: Node, times: Sequence[Node], context: Context) -> Node:
        """A measure from one time to another."""
        scope, span = self._scope, constant(self.system.end)
        first, last = [*times, *(ZERO, span)[len(times) :]]
        if kind in ("integral", "mean"):
            inside = where((first < TIME) * (last > TIME), x, 0) if (first, last) != (ZERO, span) else x
            measure = self._symbol(Measure("integral", inside))
        else:
            own: Kind = "peak_time" if kind == "peak_time" else "peak"
            measure = self._symbol(
                Measure(own, -x if kind == "trough" else x, first, None if last is span else last)
            )
        problem = f"gives {kind}() a window that is empty, or is not within the time span"
        # Only a total means something over no time at all.
        is_open = first <= last if kind == "integral" else first < last
        scope.require(
            (first >= 0) * is_open * (last <= span * (1 + 1e-12)), context.line.place, problem, measure
        )
        results: Mapping[str, Node] = {
            "mean": measure / (last - first),
            "trough": -measure,
            "peak_time": measure + scope.start,
        }
        return results.get(kind, measure)

    def _unsettled(self, kind: str, x: Node) -> tuple[str, str] | None:
        """Why the long run cannot be taken of x."""
        part = self.system.reduced_to([x])
        if kind == "disease_free":
            healthy = part.holding(dict.fromkeys(part.infected, ZERO)).reduced_to([x])
            if self._scope.file.r0 and self._scope.file.r0.period and healthy.is_forced:
                return "calls disease_free(), but without infection that goes round a cycle", "Leave it out."
            return ("has a delay inside disease_free()", "Leave it out.") if has_delay([x]) else None
        if TIME in symbols_in([x]):
            return "asks for the steady value of something that depends on t", "Leave t out."
        if what := "events" if part.events else "a delay" if has_delay([x, *part.expressions]) else "":
            cure = "Take final(x) with a later time.end, or mean(x, from, to) over a late cycle."
            return f"calls steady(), which cannot be taken of a model with {what}", cure
        return None
