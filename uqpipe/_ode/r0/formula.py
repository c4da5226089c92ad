"""R0 as a formula, where there is a short one. Only the showing of R0 uses it, never the numbers.

SymPy gets nothing but small sums, products and quotients, and factors only the plainest. It can hang
on the rest: to its `factor`, exp(−500000·a) is a polynomial of degree 500,000.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy

from uqpipe._expressions.grammar import ExpressionError, parse
from uqpipe._expressions.graph import (
    ZERO,
    Node,
    constant,
    in_order,
    rewrite,
    substitute,
    symbol,
    symbols_in,
)
from uqpipe._expressions.numeric import Formula, Values, take
from uqpipe._expressions.operators import FUNCTIONS, OPERATORS, TESTS
from uqpipe._expressions.polynomial import whole_power
from uqpipe._expressions.translate import translate
from uqpipe._ode.language.definition import Definition
from uqpipe._ode.language.effective import next_generation_matrix
from uqpipe._ode.language.system import TIME
from uqpipe._ode.language.trial_rows import values_of, with_corners
from uqpipe._ode.r0.threshold import Rule, reproduction_number
from uqpipe._tables.markup import GREEK

# Limits on the operations in an expression, and on how deep its brackets go.
_MOST_CONVERTED = 600
_MOST_COLLECTED = 30
_MOST_FACTORED = 14
_MOST_SHOWN = 120
_DEEPEST = 24
_HIGHEST_POWER = 12


@dataclass(frozen=True)
class Written:
    """`text` is in the grammar of a model file. The `states` in it stand for their disease-free values.

    One that `is_partial` holds at the baseline, but not all over the ranges.
    """

    text: str
    latex: str
    states: tuple[str, ...]
    is_partial: bool = False


def r0_formula(definition: Definition, known: Mapping[Node, Node], point: Values) -> Written | None:
    """With the `known` states written out, and each test decided as at a `point` of inputs and states."""
    derived = definition.next_generation
    if not derived or len(derived.inflows) > 20 or len({i for i, _ in derived.new_infections}) > 2:
        return None
    # Definitions of parameters alone keep their names, as they would in a paper.
    moving = {TIME, *definition.system.rates}
    named = {
        node: symbol(name)
        for name, node in definition.defined.items()
        if node.args and moving.isdisjoint(symbols_in([node]))
    }
    rows, _ = next_generation_matrix(derived.new_infections, derived.transitions, len(derived.inflows))
    matrix = substitute([entry for row in rows for entry in row], known)
    tests = [node for node in in_order(matrix) if node.op in TESTS]
    decided = {test: constant(value) for test, value in zip(tests, Formula(tests)(point), strict=True)}
    printer = _Printer()
    entries = printer.converted(rewrite(matrix, lambda node, _: named.get(node) or decided.get(node)))
    if not entries:
        return None
    radius = printer.radius([_tidied(entry) for entry in entries])
    if printer.size(radius) > _MOST_SHOWN or radius.has(sympy.nan, sympy.zoo):
        return None
    used = printer.names(radius)
    states = tuple(name for name in definition.states if name in used)
    return Written(printer.text(radius), printer.latex(radius), states)


def _tidied(entry: Any) -> Any:
    whole = [x for x in entry.atoms(sympy.Float) if 0.5 < abs(x) < 1e12 and abs(x - round(x)) < 1e-14]
    entry = entry.xreplace({x: sympy.Integer(round(x)) for x in whole})
    if sympy.count_ops(entry) > _MOST_COLLECTED:
        return entry
    factors = (part.as_base_exp() for part in sympy.Mul.make_args(sympy.together(entry)))
    collected = sympy.Mul(*(_factored(base) ** power for base, power in factors))
    return min(entry, collected, key=sympy.count_ops)


def _factored(part: Any) -> Any:
    """Only a short polynomial with no power and no number above 9, and only if that makes it shorter."""
    numbers = part.atoms(sympy.Number)
    is_plain = not part.has(sympy.Pow) and all(x.is_Integer and abs(x) < 10 for x in numbers)
    if not is_plain or sympy.count_ops(part) > _MOST_FACTORED:
        return part
    return min(part, sympy.factor(part), key=sympy.count_ops)


class _Printer:
    """A call of a function becomes a symbol whose name is its text, so that SymPy never looks inside."""

    def __init__(self) -> None:
        self._latex: dict[Any, str] = {}
        self._inside: dict[Any, Sequence[Any]] = {}

    def converted(self, roots: Sequence[Node]) -> list[Any]:
        """Empty if they are too large, or have a choice in them."""
        made: dict[Node, Any] = {}
        sizes: dict[Node, float] = {}
        depths: dict[Node, int] = {}
        for node in in_order(roots):
            sizes[node] = (1 + sum(sizes[arg] for arg in node.args)) * abs(
                whole_power(node, _HIGHEST_POWER) or 1
            )
            depths[node] = max((depths[arg] + _is_bracketed(arg, node) for arg in node.args), default=0)
            if (
                sizes[node] > _MOST_CONVERTED
                or depths[node] > _DEEPEST
                or node.op == "where"
                or _is_hidden(node)
            ):
                return []
            made[node] = self._node(node, [made[arg] for arg in node.args])
        return [made[root] for root in roots]

    def radius(self, entries: Sequence[Any]) -> Any:
        if len(entries) == 1:
            return entries[0]
        a, b, c, d = entries
        if b * c == 0:
            return a + d if a * d == 0 else self._call("max", a, d)
        if a * d - b * c == 0:
            return a + d
        if a == d == 0:
            return self._call("sqrt", b * c)
        return (a + d + self._call("sqrt", (a - d) ** 2 + 4 * b * c)) / 2

    def text(self, expression: Any) -> str:
        return sympy.sstr(expression, full_prec=False).replace("**", "^")

    def latex(self, expression: Any) -> str:
        return sympy.latex(expression, symbol_names=self._latex)

    def size(self, expression: Any) -> int:
        inner = (x for each in expression.free_symbols for x in self._inside.get(each, ()))
        return sympy.count_ops(expression) + sum(1 + self.size(x) for x in inner)

    def names(self, expression: Any) -> set[str]:
        inner = (x for each in expression.free_symbols for x in self._inside.get(each, ()))
        return {each.name for each in expression.free_symbols}.union(*map(self.names, inner))

    def _node(self, node: Node, operands: Sequence[Any]) -> Any:
        if node.op == "symbol":
            return self._symbol(node.value, _latex_name(node.value), ())
        if node.op == "constant":
            is_whole = node.value.is_integer() and abs(node.value) < 1e12
            return sympy.Integer(int(node.value)) if is_whole else sympy.Float(node.value)
        if power := whole_power(node, _HIGHEST_POWER):
            return operands[0] ** power
        if node.op in FUNCTIONS:
            return self._call(node.op, *operands)
        if node.op != "^" and (arithmetic := OPERATORS[node.op].value):
            return arithmetic(*operands)
        texts = [self.text(x) if self._is_plain(x) else f"({self.text(x)})" for x in operands]
        base, exponent = map(self.latex, operands)
        base = base if self._is_plain(operands[0]) else rf"\left({base}\right)"
        return self._symbol("^".join(texts), f"{base}^{{{exponent}}}", operands)

    def _is_plain(self, expression: Any) -> bool:
        if expression.is_Symbol:
            return not self._inside[expression]
        return bool(expression.is_Integer and expression > 0)

    def _call(self, name: str, *operands: Any) -> Any:
        text, latex = (", ".join(map(written, operands)) for written in (self.text, self.latex))
        command = FUNCTIONS[name].command
        form = command if "%s" in command else command + r"\left(%s\right)"
        return self._symbol(f"{name}({text})", form % latex, operands)

    def _symbol(self, text: str, latex: str, inside: Sequence[Any]) -> Any:
        made = sympy.Symbol(text)
        self._latex[made], self._inside[made] = latex, inside
        return made


def _is_hidden(node: Node) -> bool:
    return bool(node.args) and OPERATORS[node.op].is_hidden


def _is_bracketed(operand: Node, user: Node) -> bool:
    return not any({operand.op, user.op} <= kind for kind in ({"+", "-"}, {"*", "/"}))


def _latex_name(name: str) -> str:
    head, _, tail = name.partition("_")
    spelled = sympy.latex(sympy.Symbol(GREEK.get(head, head))) if head in (*GREEK, *GREEK.values()) else head
    spelled = spelled if len(head) == 1 or spelled != head else rf"\mathit{{{head}}}"
    return spelled + ("_{" + tail.replace("_", r"\_") + "}" if tail else "")


def shown_formula(definition: Definition, probe: Mapping[str, np.ndarray]) -> Written | None:
    """None unless its text, read back, gives R0 in the first row of the `probe`, which is the baseline."""
    if not (derived := definition.next_generation) or definition.period:
        return None
    values, rows = values_of(with_corners(probe))
    found = reproduction_number(derived).solve(values, rows)
    scope = {**values, **found.states}
    point, is_limit = take(scope, 0), found.rules[0] == Rule.LIMIT
    if found.at_start[0]:
        known = dict(derived.healthy.initial)
    elif is_limit:
        known = {state: ZERO for state in found.states if point[state] == 0}
    else:
        forms = derived.closed_forms
        known = {state: form.value for state, form in forms.items() if Formula([form.holds])(point)[0]}
    written = r0_formula(definition, known, point)
    if not written or (is_limit and written.states):
        return None
    try:
        read = translate(
            parse(written.text), lambda name: definition.defined.get(name.text) or symbol(name.text)
        )
        agrees = np.isclose(Formula([read]).table(scope, rows)[:, 0], found.r0, rtol=1e-7, atol=0)
    except (ExpressionError, KeyError):  # SymPy spells what is not finite with names of its own
        return None
    return replace(written, is_partial=not (agrees | np.isnan(found.r0)).all()) if agrees[0] else None
