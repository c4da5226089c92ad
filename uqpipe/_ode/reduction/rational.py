"""An expression as a ratio of polynomials in one unknown, whose coefficients are expressions of the rest."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import zip_longest

from uqpipe._expressions.graph import ONE, ZERO, Node, apply, dependants, in_order, total
from uqpipe._expressions.operators import SUMS
from uqpipe._expressions.polynomial import whole_power
from uqpipe._ode.reduction.residues import Residues, is_rational

# From the constant term up.
Coefficients = Sequence[Node]
# The residues of a polynomial's coefficients, by which equal ones are known.
_Key = tuple[int, ...]

_UNKNOWN: _Key = (0, 1)
_HIGHEST_DEGREE, _MOST_FACTORS = 12, 50


class NoClosedForm(Exception):
    """Its text says why, and reads on from "its rate"."""


@dataclass(frozen=True)
class Ratio:
    """unknown^`order` · `numerator`/`denominator`. Neither polynomial has the root 0 for all values."""

    order: int
    numerator: Coefficients
    denominator: Coefficients

    @property
    def degree(self) -> int:
        """The number of its roots other than 0; −1 if it is 0 throughout."""
        return len(self.numerator) - 1


@dataclass(frozen=True)
class _Factored:
    scale: Node
    powers: Mapping[_Key, int]


def as_ratio(root: Node, unknown: Node, residues: Residues) -> Ratio:
    """Polynomials are kept as factors for as long as possible, so that a shared divisor counts once."""
    polynomials: dict[_Key, Coefficients] = {_UNKNOWN: [ZERO, ONE]}

    def expanded(scale: Node, powers: Mapping[_Key, int]) -> Coefficients:
        if sum((len(key) - 1) * power for key, power in powers.items()) > _HIGHEST_DEGREE:
            raise NoClosedForm(f"is of a degree above {_HIGHEST_DEGREE} in {unknown.value}")
        factors = (polynomials[key] for key, power in powers.items() for _ in range(power))
        return reduce(_product, factors, [scale])

    def added(parts: Sequence[_Factored], op: str) -> _Factored:
        keys = dict.fromkeys(key for part in parts for key, power in part.powers.items() if power)
        shared = {key: min(part.powers.get(key, 0) for part in parts) for key in keys}
        sides = [expanded(x.scale, {key: x.powers.get(key, 0) - shared[key] for key in keys}) for x in parts]
        terms = [apply(op, *pair) for pair in zip_longest(*sides, fillvalue=ZERO)]
        if not (present := [k for k, term in enumerate(terms) if residues(term)]):
            return _Factored(ZERO, {})
        terms = [terms[k] if k in present else ZERO for k in range(present[0], present[-1] + 1)]
        shared[_UNKNOWN] = shared.get(_UNKNOWN, 0) + present[0]
        if len(terms) == 1:
            return _Factored(terms[0], shared)
        polynomials.setdefault(key := tuple(map(residues, terms)), terms)
        return _Factored(ONE, shared | {key: shared.get(key, 0) + 1})

    moving = dependants([root], [unknown])
    found = {unknown: _Factored(ONE, {_UNKNOWN: 1})}
    for node in in_order([root]):
        if node not in moving or node is unknown:
            continue
        if any(len(found[arg].powers) > _MOST_FACTORS for arg in node.args if arg in found):
            raise NoClosedForm(f"has over {_MOST_FACTORS} factors that hold {unknown.value}")
        if not is_rational(node):
            inside = "a power" if node.op == "^" else f"{node.op}()" if node.op.isalnum() else "a test"
            raise NoClosedForm(f"has {unknown.value} inside {inside}")
        parts = [found.get(arg) or _Factored(arg, {}) for arg in node.args]
        first, last = parts[0], parts[-1]
        if node.op == "neg":
            found[node] = _Factored(-first.scale, first.powers)
        elif node.op in SUMS:
            found[node] = added(parts, node.op)
        elif (power := whole_power(node)) is not None:
            powers = {key: count * power for key, count in first.powers.items()}
            found[node] = _Factored(apply("^", first.scale, power), powers)
        else:
            powers = dict(first.powers)
            for key, count in last.powers.items():
                powers[key] = powers.get(key, 0) + (count if node.op == "*" else -count)
            found[node] = _Factored(apply(node.op, first.scale, last.scale), powers)
    whole = found.get(root) or _Factored(root, {})
    above, below = (
        {key: side * count for key, count in whole.powers.items() if side * count > 0 and key != _UNKNOWN}
        for side in (1, -1)
    )
    numerator = expanded(whole.scale, above) if residues(whole.scale) else []
    return Ratio(whole.powers.get(_UNKNOWN, 0), numerator, expanded(ONE, below))


def _product(left: Coefficients, right: Coefficients) -> Coefficients:
    return [
        total(a * right[k - i] for i, a in enumerate(left) if 0 <= k - i < len(right))
        for k in range(len(left) + len(right) - 1)
    ]
