"""What each name in a model file means, and where it may be used."""

import graphlib
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import cast

from uqpipe._expressions.grammar import NAME, ExpressionError, Syntax, parse
from uqpipe._expressions.graph import Node, constant, symbol, symbols_in
from uqpipe._expressions.translate import check_arguments, translate, unknown_function
from uqpipe._ode.language.schema import ModelFile
from uqpipe._ode.language.system import TIME, Kind, Measure
from uqpipe._toml import Place, Source

# No user's name can hold a bracket, so these symbols are apart from all of theirs.
R0 = symbol("[R0]")
MEASURES = ("peak", "peak_time", "integral", "series", "at", "final", "steady", "disease_free")
CONSTANTS = {"pi": math.pi, "π": math.pi}
# The sections whose bearing on each output is traced. Whatever any other section uses is taken to reach every
# output of the solution, so that a new one cannot give a parameter a false index of exactly 0.
_TRACED = ("define", "equations", "initial", "time", "r0", "scenarios")


@dataclass(frozen=True)
class Use:
    """Where a name first stands."""

    place: Place
    text: str
    start: int
    end: int


class Scope:
    """Turns a file's expressions into graphs. A name that is nothing else becomes a parameter."""

    def __init__(self, source: Source, file: ModelFile) -> None:
        self._source, self._file = source, file
        self.uses: dict[str, Use] = {}
        self.measures: dict[Measure, Node] = {}
        self.defined: dict[str, Node] = {}
        self.influences: list[Node] = []
        self._outputs: dict[str, Node] = {}
        self.varying = {TIME, *map(symbol, file.equations)} if file.equations else set()
        self.end = math.nan
        self._check_names()
        for name in self._in_order("define", file.define):
            self.defined[name] = self.dynamic(("define", name), file.define[name])

    def dynamic(self, place: Place, text: str) -> Node:
        """An expression of states, time and parameters."""
        with self._reading(place, text):
            node = translate(parse(text), self._meaning(place, text, in_output=False))
        if place[0] not in _TRACED:
            self.influences.append(node)
        return node

    def static(self, place: Place, text: str) -> Node:
        """An expression of parameters alone."""
        node = self.dynamic(place, text)
        if found := self.varying.intersection(symbols_in([node])):
            name = min(each.value for each in found)
            raise self._source.error(
                place, f'depends on "{name}", which changes with time', "Use numbers and parameters only."
            )
        return node

    def outputs(self, texts: Mapping[str, str]) -> dict[str, Node]:
        """Outputs, which may use each other in any order."""
        others = {*self.uses, *self._file.define, *self._file.equations}
        for name in self._in_order("outputs", texts, ignored=others):
            node = self.output(("outputs", name), texts[name])
            if name not in others:
                self._outputs[name] = node
        return {
            name: self._outputs.get(name) or self.output(("outputs", name), texts[name]) for name in texts
        }

    def output(self, place: Place, text: str) -> Node:
        """An expression of parameters, R0 and measures such as peak(I)."""
        meaning = self._meaning(place, text, in_output=True)

        def outside_measures(tree: Syntax) -> Node:
            node = meaning(tree)
            if not self.varying.isdisjoint(symbols_in([node])):
                raise ExpressionError(
                    f'uses "{tree.text}", which changes with time',
                    tree.start,
                    tree.end,
                    f"Say what to take from it: final({tree.text}), peak({tree.text}), series({tree.text}).",
                )
            return node

        with self._reading(place, text):
            return translate(parse(text), outside_measures)

    def _meaning(self, place: Place, text: str, *, in_output: bool) -> Callable[[Syntax], Node]:
        def meaning(tree: Syntax) -> Node:
            name, span = tree.text, (tree.start, tree.end)
            if tree.kind == "call":
                if name not in MEASURES:
                    raise unknown_function(tree, MEASURES if in_output else ())
                if not in_output:
                    raise ExpressionError(f"calls {name}()", *span, "That belongs in [outputs] only.")
                return self._measure(tree, [translate(operand, meaning) for operand in tree.operands])
            if name in self.defined:
                return self.defined[name]
            if name == "R0" and self._file.r0:
                if not in_output:
                    cure = "Only [outputs] can use it. Give a parameter another name, such as R_init or R_0."
                    raise ExpressionError('uses "R0", which [r0] derives from the equations', *span, cure)
                return R0
            if in_output and name in self._outputs:
                return self._outputs[name]
            if symbol(name) not in self.varying:
                self.uses.setdefault(name, Use(place, text, *span))
            return symbol(name)

        return meaning

    def _measure(self, call: Syntax, operands: list[Node]) -> Node:
        check_arguments(call, 2 if call.text == "at" else 1)

        def refusal(problem: str, cure: str) -> ExpressionError:
            return ExpressionError(problem, call.start, call.end, cure)

        if not self._file.equations:
            raise refusal(f"calls {call.text}(), but the file has no [equations]", "Add them.")
        if call.text == "disease_free" and not self._file.r0:
            raise refusal("calls disease_free(), but no states are named as infected", "Add [r0].")
        if call.text not in ("steady", "disease_free") and not self._file.time:
            raise refusal(
                f"calls {call.text}(), but the file has no [time]", "Add [time], with end = 365, say."
            )
        if set(self.measures.values()).intersection(symbols_in(operands)):
            raise refusal(
                f"has a result of the solution inside {call.text}()",
                "Combine them outside, as in series(I)/peak(I).",
            )
        if call.text == "steady" and TIME in symbols_in(operands):
            raise refusal("asks for the steady value of something that depends on t", "Leave t out.")
        if call.text in ("at", "final"):
            time = operands[1] if call.text == "at" else constant(self.end)
            outside = time.op == "constant" and not 0 <= time.value <= self.end
            if outside or self.varying.intersection(symbols_in([time])):
                raise refusal(
                    "asks for a time that is not in the solution",
                    f"Give a number from 0 to {self.end:g} or a parameter, or raise time.end.",
                )
            measure = Measure("at", operands[0], time)
        else:
            measure = Measure(cast(Kind, call.text), operands[0])
        return self.measures.setdefault(measure, symbol(f"[{len(self.measures)}]"))

    def _check_names(self) -> None:
        file = self._file
        for section, names in (
            ("equations", file.equations),
            ("define", file.define),
            ("outputs", file.outputs),
        ):
            for name in names:
                place = (section, name)
                if not NAME.fullmatch(name) or len(name) > 100:
                    raise self._source.error(
                        place,
                        "is not a name",
                        "Use up to 100 letters, digits and _, and start with a letter."
                        + " Name an element like I_3: in results, I[3] is I at time 3." * ("[" in name),
                    )
                if name == "t" and file.equations:
                    raise self._source.error(place, "takes the name of time", "Give it another name.")
                if name == "R0" and file.r0:
                    raise self._source.error(
                        place, "takes the name of what [r0] derives", "Give it another name."
                    )
                if section == "define" and name in file.equations:
                    raise self._source.error(place, "is also a state", "Rename one of them.")

    def _in_order(self, section: str, texts: Mapping[str, str], ignored: set[str] | None = None) -> list[str]:
        needs = {}
        for name, text in texts.items():
            with self._reading((section, name), text):
                used = [
                    tree.text for tree in parse(text).walk() if tree.kind == "name" and tree.text in texts
                ]
            # An output may show a parameter under its own name.
            needs[name] = used if ignored is None else [n for n in used if n != name and n not in ignored]
        try:
            return list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as error:
            cycle = error.args[1][::-1]
            raise self._source.error(
                (section, cycle[0]), f"depends on itself: {' uses '.join(cycle[:12])}", "Break the circle."
            ) from None

    @contextmanager
    def _reading(self, place: Place, text: str) -> Iterator[None]:
        try:
            yield
        except ExpressionError as error:
            raise self._source.expression_error(place, text, error) from None
