"""R0 as a formula, where there is a short one. Only the showing of R0 uses it, never the numbers."""

import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import sympy

from uqpipe._expressions.graph import ZERO, Node, in_order, substitute, symbol, symbols_in, total
from uqpipe._expressions.sparse_lu import factorise, plan_elimination, solve
from uqpipe._model.definition import Definition
from uqpipe._model.next_generation import NextGeneration
from uqpipe._model.system import TIME
from uqpipe._tables.markup import GREEK

# Limits on the operations in an expression. SymPy is given nothing large, so it cannot hang.
_MOST_CONVERTED = 600
_MOST_FACTORED = 30
_MOST_SHOWN = 120
_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "neg": operator.neg,
    "abs": sympy.Abs,
    "min": sympy.Function("min"),
    "max": sympy.Function("max"),
    **{name: getattr(sympy, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh")},
}


@dataclass(frozen=True)
class Written:
    """`text` is in the grammar of a model file. The `states` in it stand for their disease-free values."""

    text: str
    latex: str
    states: tuple[str, ...]


def r0_formula(definition: Definition) -> Written | None:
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
    closed = {state: form.value for state, form in derived.closed_forms.items() if form.holds is not ZERO}
    entries = _to_sympy(substitute(substitute(_matrix(derived), closed), named))
    if entries is None:
        return None
    radius = _radius([_tidied(entry) for entry in entries])
    if sympy.count_ops(radius) > _MOST_SHOWN or radius.has(sympy.nan, sympy.zoo):
        return None
    names = {each: _latex_name(each.name) for each in radius.free_symbols}
    return Written(
        str(radius).replace("**", "^").replace("Abs(", "abs("),
        sympy.latex(radius, symbol_names=names),
        tuple(name for name in definition.file.equations if sympy.Symbol(name) in names),
    )


def _matrix(derived: NextGeneration) -> list[Node]:
    """F·V⁻¹ on the states that new infections enter, row by row."""
    plan = plan_elimination(len(derived.inflows), derived.transitions)
    factors = factorise(plan, derived.transitions)
    entered = sorted({i for i, _ in derived.new_infections})
    spent = {j: solve(plan, factors, {j: 1}) for j in entered}
    return [
        total(entry * spent[j].get(k, 0) for (row, k), entry in derived.new_infections.items() if row == i)
        for i in entered
        for j in entered
    ]


def _radius(entries: Sequence[Any]) -> Any:
    if len(entries) == 1:
        return entries[0]
    a, b, c, d = entries
    if b * c == 0:
        return a + d if a * d == 0 else _OPERATIONS["max"](a, d)
    if a * d - b * c == 0:
        return a + d
    if a == d == 0:
        return sympy.Pow(b * c, sympy.S.Half, evaluate=False)
    return (a + d + sympy.sqrt((a - d) ** 2 + 4 * b * c)) / 2


def _tidied(entry: Any) -> Any:
    has_powers = any(abs(power.exp) != 1 for power in entry.atoms(sympy.Pow))
    if sympy.count_ops(entry) > _MOST_FACTORED or has_powers:
        return entry
    return min(entry, sympy.factor(entry), key=sympy.count_ops)


def _to_sympy(roots: Sequence[Node]) -> list[Any] | None:
    made: dict[Node, Any] = {}
    sizes: dict[Node, int] = {}
    for node in in_order(roots):
        sizes[node] = 1 + sum(sizes[arg] for arg in node.args)
        is_huge_power = node.op == "^" and node.args[1].op == "constant" and abs(node.args[1].value) > 12
        if sizes[node] > _MOST_CONVERTED or (node.args and node.op not in _OPERATIONS) or is_huge_power:
            return None
        made[node] = _converted(node, made)
    return [made[root] for root in roots]


def _converted(node: Node, made: Mapping[Node, Any]) -> Any:
    if node.op == "symbol":
        return sympy.Symbol(node.value)
    if node.op == "constant":
        return sympy.Integer(int(node.value)) if node.value.is_integer() else sympy.Float(node.value)
    return _OPERATIONS[node.op](*(made[arg] for arg in node.args))


def _latex_name(name: str) -> str:
    head, _, tail = name.partition("_")
    spelled = sympy.latex(sympy.Symbol(GREEK.get(head, head))) if head in (*GREEK, *GREEK.values()) else head
    spelled = spelled if len(head) == 1 or spelled != head else rf"\mathit{{{head}}}"
    return spelled + ("_{" + tail.replace("_", r"\_") + "}" if tail else "")
