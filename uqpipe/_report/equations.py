"""A model's equations as MathML and as LaTeX, with their terms in the order that the user wrote them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from itertools import islice

from markupsafe import Markup

from uqpipe._expressions.grammar import COMPARISONS, Syntax, parse
from uqpipe._expressions.operators import FUNCTIONS, OPERATORS, Operator, operator_name
from uqpipe._report.symbols import Notation, Prose, named, prose
from uqpipe._report.view import RunView

_SIGNS = {name: (each.shown or name, each.command) for name, each in OPERATORS.items()}
_SIGNS |= {"×": ("×", r"\times"), ",": (",", ",")}


class Binding(IntEnum):
    """How tightly a piece holds together, which decides where it needs brackets."""

    COMPARISON = 0
    SUM = 1
    PRODUCT = 2
    FRACTION = 3
    POWER = 4
    ATOM = 5


@dataclass(frozen=True)
class Piece:
    """One MathML element, and the same in LaTeX. `width` is roughly how many characters wide it is.

    A piece that `opens_with_digit`, or is a `word`, would run into its neighbour in a product.
    """

    mathml: Markup
    latex: str
    width: int
    binding: Binding = Binding.ATOM
    opens_with_digit: bool = False
    word: bool = False


class Typesetter:
    def __init__(self, notation: Notation) -> None:
        self._notation = notation

    def terms(self, text: str) -> list[Piece]:
        """The terms of a sum, each with its sign, between which a line may break. Anything else is one."""
        tree = parse(text)
        return self._terms(tree) if _is_sum(tree) else [self._piece(tree)]

    def name(self, name: str) -> Piece:
        symbol, latex = self._notation.symbol(name), self._notation.math(name)
        if not symbol:
            return Piece(_element("mi", name), latex, len(name), word=True)
        if not symbol.subscript:
            return Piece(_element("mi", symbol.base), latex, 1)
        letters = [_element("mi", letter) for letter in symbol.subscript]
        lowered = _element("mrow", *letters) if symbol.slanted else _element("mtext", symbol.subscript)
        return Piece(_element("msub", _element("mi", symbol.base), lowered), latex, 1 + len(symbol.subscript))

    def rate(self, state: str) -> Piece:
        d = Piece(Markup('<mi mathvariant="normal">d</mi>'), r"\mathrm{d}", 1)
        name = self.name(state)
        return _fraction(_row([d, *[_THIN] * name.word, name]), _row([d, Piece(_element("mi", "t"), "t", 1)]))

    def at_start(self, state: str) -> Piece:
        return _row([self.name(state), _fenced(_number("0"))])

    def _piece(self, tree: Syntax) -> Piece:
        if tree.kind == "name":
            return self.name(tree.text)
        if tree.kind == "number":
            return _number(tree.text)
        if _is_sum(tree):
            return _row(self._terms(tree), Binding.SUM)
        if tree.kind == "chain" and tree.operators[0] in ("*", "/") and tree.operands[0].kind == "negate":
            # The grammar binds a leading minus to the first factor, and print puts it before them all.
            first, *others = tree.operands
            return self._piece(replace(first, operands=(replace(tree, operands=(*first.operands, *others)),)))
        operands = [self._piece(operand) for operand in tree.operands]
        if tree.kind == "negate":
            return _row([_sign("-", "prefix"), _held(operands[0], Binding.PRODUCT)], Binding.SUM)
        if tree.kind == "call":
            return _call(tree.text, operands)
        if tree.operators[0] == "^":
            return _power(*operands)
        if tree.operators[0] in COMPARISONS:
            signs = [[], *([_sign(operator)] for operator in tree.operators)]
            parts = [[*sign, _held(side, Binding.SUM)] for sign, side in zip(signs, operands, strict=True)]
            return _row([piece for part in parts for piece in part], Binding.COMPARISON)
        factors = list(zip(["*", *tree.operators], operands, strict=True))
        above, below = ([factor for operator, factor in factors if operator == side] for side in "*/")
        return _fraction(_product(above), _product(below)) if below else _product(above)

    def _terms(self, tree: Syntax) -> list[Piece]:
        first, *others = (self._piece(operand) for operand in tree.operands)
        signed = zip(tree.operators, others, strict=True)
        return [
            _held(first, Binding.SUM),
            *(_row([_sign(operator), _held(term, Binding.PRODUCT)]) for operator, term in signed),
        ]


def _is_sum(tree: Syntax) -> bool:
    return tree.kind == "chain" and tree.operators[0] in ("+", "-")


def _element(tag: str, *children: str) -> Markup:
    return Markup("<{0}>{1}</{0}>").format(tag, Markup().join(children))


def _row(pieces: Sequence[Piece], binding: Binding = Binding.ATOM) -> Piece:
    mathml = _element("mrow", *(piece.mathml for piece in pieces))
    latex, width = " ".join(piece.latex for piece in pieces), sum(piece.width for piece in pieces)
    return Piece(mathml, latex, width, binding, pieces[0].opens_with_digit)


def _sign(operator: str, form: str = "infix") -> Piece:
    shown, latex = _SIGNS[operator]
    return Piece(Markup('<mo form="{}">{}</mo>').format(form, shown), latex, 2)


_THIN = Piece(Markup('<mspace width="0.17em"></mspace>'), r"\,", 0)


def _fenced(piece: Piece, left: str = "(", right: str = ")") -> Piece:
    tall = r"\frac" in piece.latex or r"\begin" in piece.latex
    fence = Markup('<mo form="{}" stretchy="{}" lspace="0" rspace="0">{}</mo>')
    opening, closing = (
        fence.format(form, str(tall).lower(), s) for form, s in (("prefix", left), ("postfix", right))
    )
    latex = (
        rf"\left{left} {piece.latex} \right{right}" if tall or left == "|" else f"{left}{piece.latex}{right}"
    )
    return Piece(_element("mrow", opening, piece.mathml, closing), latex, piece.width + 2)


def _held(piece: Piece, binding: Binding) -> Piece:
    return piece if piece.binding >= binding else _fenced(piece)


def _number(text: str) -> Piece:
    mantissa, _, exponent = text.lower().partition("e")
    digits = Piece(_element("mn", mantissa), mantissa, len(mantissa), opens_with_digit=True)
    if not exponent:
        return digits
    size = _number(exponent.lstrip("+-").lstrip("0") or "0")
    power = _power(_number("10"), _row([_sign("-", "prefix"), size]) if exponent[0] == "-" else size)
    return power if float(mantissa) == 1 else _row([digits, _sign("×"), power], Binding.FRACTION)


def _power(base: Piece, exponent: Piece) -> Piece:
    base = _held(base, Binding.ATOM)
    mathml, latex = _element("msup", base.mathml, exponent.mathml), f"{base.latex}^{{{exponent.latex}}}"
    return Piece(mathml, latex, base.width + exponent.width, Binding.POWER, base.opens_with_digit, base.word)


def _fraction(above: Piece, below: Piece) -> Piece:
    mathml, latex = _element("mfrac", above.mathml, below.mathml), rf"\frac{{{above.latex}}}{{{below.latex}}}"
    # After a number, a fraction would read as the rest of a mixed number.
    return Piece(mathml, latex, 1 + max(above.width, below.width), Binding.FRACTION, opens_with_digit=True)


def _product(factors: Sequence[Piece]) -> Piece:
    if len(factors) == 1:
        return factors[0]
    first, *others = (_held(factor, Binding.FRACTION) for factor in factors)
    pieces = [first]
    for factor in others:
        runs_on = factor.opens_with_digit or factor.word or pieces[-1].word
        pieces += [_sign("*") if runs_on else _THIN, factor]
    return _row(pieces, Binding.PRODUCT)


def _call(function: str, arguments: Sequence[Piece]) -> Piece:
    first = arguments[0]
    if function == "sqrt":
        return Piece(
            _element("msqrt", first.mathml), rf"\sqrt{{{first.latex}}}", first.width + 2, Binding.POWER
        )
    if function == "abs":
        return _fenced(first, "|", "|")
    if function == "where":
        return _cases(*arguments)
    record = FUNCTIONS.get(function) or Operator(function)  # a measure such as peak has no record
    head, _, subscript = record.shown.partition("_")
    if subscript:
        mathml = _element("msub", _element("mi", head), _element("mn", subscript))
        name = Piece(mathml, record.command, len(head) + 1)
    else:
        shown = head or function
        name = Piece(_element("mi", shown), operator_name(shown), len(shown))
    inside = [piece for argument in arguments for piece in (_sign(","), argument)][1:]
    return _row([name, _fenced(_row(inside))], Binding.POWER)


def _cases(condition: Piece, then: Piece, otherwise: Piece) -> Piece:
    if condition.binding != Binding.COMPARISON:
        condition = _row([condition, _sign("!="), _number("0")])
    mathml = Markup(
        "<mrow><mo>{{</mo><mtable><mtr><mtd>{}</mtd><mtd><mtext>if&nbsp;</mtext>{}</mtd></mtr>"
        "<mtr><mtd>{}</mtd><mtd><mtext>otherwise</mtext></mtd></mtr></mtable></mrow>"
    ).format(then.mathml, condition.mathml, otherwise.mathml)
    latex = (
        rf"\begin{{cases}} {then.latex} & \text{{if }} {condition.latex} \\ "
        rf"{otherwise.latex} & \text{{otherwise}} \end{{cases}}"
    )
    return Piece(
        mathml, latex, max(then.width, otherwise.width) + max(condition.width, 9) + 4, Binding.COMPARISON
    )


_MOST_EQUATIONS = 150
_LINE_WIDTH = 70


@dataclass(frozen=True)
class Equation:
    left: Piece
    terms: list[Piece]

    @property
    def latex(self) -> str:
        """For an `align` environment, broken into lines."""
        lines, width = [f"{self.left.latex} &="], 0
        for term in self.terms:
            if width and width + term.width > _LINE_WIDTH:
                lines.append(r"&\quad")
                width = 0
            lines[-1] += f" {term.latex}"
            width += term.width
        return " \\\\\n".join(lines)


@dataclass(frozen=True)
class Group:
    """`brief` equations are short enough to share a line."""

    title: str
    equations: list[Equation]
    remark: Prose = ()
    brief: bool = False


def equation_groups(run: RunView) -> list[Group]:
    """None for a model that is not a file of equations."""
    if not (model := run.data.own.equations):
        return []
    listings = [listing for listing in model.listings(run.data.own.ranges) if listing.entries]
    defined = [name for listing in listings for name in listing.entries]
    typesetter, groups = (
        Typesetter(Notation([*run.parameters, *run.outputs, *model.parameters, *defined])),
        [],
    )
    for listing in listings:
        equations = [
            Equation(getattr(typesetter, listing.left)(name), typesetter.terms(right))
            for name, right in islice(listing.entries.items(), _MOST_EQUATIONS)
        ]
        remark = prose(*(part if isinstance(part, str) else named(part, 40) for part in listing.remark))
        if (count := len(listing.entries)) > _MOST_EQUATIONS:
            remark = prose(f"These are the first {_MOST_EQUATIONS} of {count:,}; inputs/model.toml has all.")
        groups.append(Group(listing.title, equations, remark, brief=listing.left == "at_start"))
    return groups
