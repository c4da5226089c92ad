"""Expressions of the graph as lines of a model file, in the names that its author gave."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from itertools import count

from uqpipe import _limits
from uqpipe._expressions.graph import Node, apply, dependants, in_order, rewrite, substitute, symbol
from uqpipe._expressions.writing import text_of, tidied
from uqpipe._ode.language.definition import Definition
from uqpipe._ode.language.indices import Bound, spelled
from uqpipe._ode.language.system import AS_AT_START, TIME

# A part gets a name if it has so many characters and is used twice, or if it is far longer.
_WORTH_A_NAME, _TOO_LONG = 48, 1_000
# The last digits of a number that has been divided by are rounding.
_DIGITS = 15
_SUBSCRIPTS = re.compile(r"(?<=\[)[^\]]*")


class Unwritable(Exception):
    """The expression has a part that the grammar has no words for."""


class Speller:
    """`parts` gathers the new definitions that the lines need.

    A definition of the file is used by its name unless it depends on any of the states to `avoid`.
    """

    def __init__(self, definition: Definition, avoid: Collection[Node] | None) -> None:
        self._scope = scope = definition.scope
        self.parts: dict[str, str] = {}
        lines = scope.lines
        self._taken = {*definition.parameters, *definition.states, *definition.outputs, *scope.definitions}
        self._taken |= {*scope.data.lines, *lines.indices.labels, *lines.ranks, *lines.functions}
        self._taken |= {element.family for element in lines.indices.elements.values()}
        barred = dependants(scope.defined.values(), avoid or ())
        self._names = {TIME: TIME - scope.start, TIME + scope.start: TIME}
        for name, node in scope.defined.items() if avoid is not None else ():
            if node.args and node not in barred:
                self._names.setdefault(node, symbol(self.written(name)))

    def written(self, name: str) -> str:
        element = self._scope.lines.indices.elements.get(name)
        return f"{element.family}[{','.join(map(spelled, element.labels))}]" if element else name

    def unused(self, stem: str) -> str:
        """A name that nothing has yet."""
        name = next(x for k in count(1) if (x := f"{stem[:80]}{k if k > 1 else ''}") not in self._taken)
        self._taken.add(name)
        return name

    def text(self, node: Node) -> str:
        return _text(self._named([node])[0])

    def lines(self, formulas: Mapping[str, Node]) -> dict[str, str]:
        """By their left sides. The elements of a family share one line if that can serve them all."""
        named = self._with_parts(list(formulas), self._named(list(formulas.values())))
        texts = dict(zip(formulas, map(_text, named), strict=True))
        found: dict[str, str] = {}
        equations = self._scope.equations
        bounds = ((name, equations[name].bound) for name in formulas if name in equations)
        rows = (_with_indices(self.written(name), {k: x}) for name, bound in bounds for k, x in bound.items())
        for key in dict.fromkeys([*self._scope.file.equations, *rows]):
            cover = self._scope.lines.assigned(("equations",), {key: ""}, equations)
            if cover.keys() <= texts.keys():
                general = {_with_indices(texts[name], line.bound) for name, line in cover.items()}
                if len(general) == 1:
                    found[key] = general.pop()
                    texts = {name: text for name, text in texts.items() if name not in cover}
        return found | {self.written(name): text for name, text in texts.items()}

    def _named(self, roots: Sequence[Node]) -> list[Node]:
        """With a symbol for each part that has a spelling of its own."""
        calls = self._scope.curve_calls(roots, self._names)

        def rule(node: Node, _: tuple[Node, ...]) -> Node | None:
            if node in self._names:
                return self._names[node]
            if node in calls:
                return symbol(f"{self.written(calls[node][0])}({self.text(calls[node][1])})")
            if node.op == "delay":
                value, lag, before = node.args
                history = [] if before is AS_AT_START else substitute([before], {TIME: TIME + lag})
                return symbol(f"delay({', '.join(map(self.text, [value, lag, *history]))})")
            return symbol(self.written(node.value)) if node.op == "symbol" else None

        return rewrite(roots, rule)

    def _with_parts(self, owners: Sequence[str], roots: Sequence[Node]) -> list[Node]:
        users = Counter(arg for node in in_order(roots) for arg in node.args)
        new: dict[Node, Node] = {}
        lengths: dict[Node, int] = {}
        for owner, root in zip(owners, roots, strict=True):
            for node in (each for each in in_order([root], new) if each not in new):
                new[node] = apply(node.op, *(new[arg] for arg in node.args)) if node.args else node
                lengths[node] = sum(1 + lengths[arg] for arg in node.args) or len(str(node.value))
                if node is not root and lengths[node] > (_WORTH_A_NAME if users[node] > 1 else _TOO_LONG):
                    self.parts[name := self.unused(f"{owner}_part")] = _text(new[node])
                    new[node], lengths[node] = symbol(name), len(name)
        return [new[root] for root in roots]


def _text(node: Node) -> str:
    if (
        text := text_of(
            tidied(rewrite(tidied([node]), _without_minus))[0], _limits.EXPRESSION_LENGTH, digits=_DIGITS
        )
    ) is None:
        raise Unwritable
    return text


def _without_minus(node: Node, args: tuple[Node, ...]) -> Node | None:
    """−(a − b)·c is (b − a)·c."""

    def turned(part: Node) -> Node | None:
        if part.op == "-":
            return part.args[1] - part.args[0]
        if part.op == "+" and (found := turned(part.args[0])):
            return found - part.args[1]
        for k in range(2 if part.op in ("*", "/") else 0):
            if found := turned(part.args[k]):
                return apply(part.op, *part.args[:k], found, *part.args[k + 1 :])
        return None

    return turned(args[0]) if node.op == "neg" else None


def _with_indices(text: str, bound: Bound) -> str:
    indices = {spelled(label): index for index, label in bound.items()}
    return _SUBSCRIPTS.sub(lambda found: ",".join(indices.get(x, x) for x in found[0].split(",")), text)
