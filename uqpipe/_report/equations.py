"""Expressions as MathML and as LaTeX, with their terms in the order that the user wrote them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

from markupsafe import Markup

from uqpipe._expressions.grammar import COMPARISONS, SHIFTED, Syntax, parse
from uqpipe._expressions.operators import FUNCTIONS, OPERATORS, Operator, operator_name
from uqpipe._ode.model import Cells, Words
from uqpipe._report.symbols import Notation, math_letters, tex

_SIGNS = {name: (each.shown or name, each.command) for name, each in OPERATORS.items()}
_SIGNS |= {
    "×": ("×", r"\times"),
    ",": (",", ","),
    "←": ("←", r"\leftarrow"),
    "∈": ("∈", r"\in"),
    ":": (":", ":"),
}
_BRACKETS = {"⌊": r"\lfloor", "⌋": r"\rfloor", "⌈": r"\lceil", "⌉": r"\rceil"}
_FENCES = {"abs": "||", "floor": "⌊⌋", "ceil": "⌈⌉"}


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

    A piece that `opens_with_digit`, or is a `word`, would run into its neighbour in a product. A `sigma`
    takes in all the factors that follow it.
    """

    mathml: Markup
    latex: str
    width: int
    binding: Binding = Binding.ATOM
    opens_with_digit: bool = False
    word: bool = False
    sigma: bool = False


class Typesetter:
    """`indices` and `functions` are the names that the model gives its own."""

    def __init__(
        self, notation: Notation, indices: Collection[str] = (), functions: Collection[str] = ()
    ) -> None:
        self._notation, self._indices, self._functions = notation, indices, functions

    def terms(self, text: str) -> list[Piece]:
        """The terms of a sum, each with its sign, between which a line may break. Anything else is one."""
        tree = parse(text)
        return self._terms(tree) if _is_sum(tree) else [self._piece(tree)]

    def piece(self, text: str) -> Piece:
        return words(text) if isinstance(text, Words) else self._piece(parse(text))

    def name(self, key: str) -> Piece:
        """With any subscripts and arguments."""
        return self._applied(parse(key))

    def _plain(self, name: str) -> Piece:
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

    def at_start(self, state: str, start: str) -> Piece:
        return _row([self.name(state), _fenced(self.piece(start))])

    def new_infections(self, state: str) -> Piece:
        return _lowered(Piece(_element("mi", "ℱ"), r"\mathcal{F}", 1), [self.name(state)])

    def cells(self, cells: Cells) -> list[Piece]:
        """In parts, between which a line may break."""
        rows = [list(map(self.piece, row)) for row in cells.rows]
        if len(rows) == 1:
            parts = _in_a_line(rows[0], *{"set": "{}", "interval": "[]"}.get(cells.form, "()"))
        else:
            parts = [_table(rows, is_matrix=cells.form == "array")] if rows else []
        for note in cells.notes:
            parts.append(_row([_SPACE, words(note)]) if parts else words(note))
        return parts

    def _applied(self, tree: Syntax) -> Piece:
        name = self._plain(tree.text)
        if tree.subscripts:
            below, symbol = list(map(self._subscript, tree.subscripts)), self._notation.symbol(tree.text)
            # A name's own subscript comes first in the list, since a second level would be another matter.
            if symbol and symbol.subscript:
                name, own = _letters(symbol.base), symbol.subscript
                below.insert(0, _letters(own) if symbol.slanted else words(own))
            name = _lowered(name, below)
        return _with_arguments(name, list(map(self._piece, tree.operands))) if tree.kind == "call" else name

    def _subscript(self, text: str) -> Piece:
        """An index is slanted, and a label is text, so that the 0-4 of an age group is no difference."""
        if not (found := SHIFTED.fullmatch(text)) or found[1] not in self._indices:
            return _number(text) if text.isascii() and text.isdigit() else words(text)
        index = self._plain(found[1])
        return _row([index, sign(found[2].replace("−", "-")), _number(found[3])]) if found[2] else index

    def _piece(self, tree: Syntax) -> Piece:
        if tree.kind == "name":
            return self._applied(tree)
        if tree.kind == "call" and (tree.subscripts or tree.text in self._functions):
            return self._applied(tree)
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
            return _row([sign("-", "prefix"), _held(operands[0], Binding.PRODUCT)], Binding.SUM)
        if tree.kind == "call":
            # x(t − τ) leaves no room for a history, and would read as a product after a bracket.
            if tree.text == "delay" and len(operands) == 2 and tree.operands[0].kind == "name":
                earlier = _row([self._plain("t"), sign("-"), _held(operands[1], Binding.PRODUCT)])
                return _with_arguments(operands[0], [earlier])
            return _call(tree.text, operands)
        if tree.operators[0] == "^":
            return _power(*operands)
        if tree.operators[0] in COMPARISONS:
            signs = [[], *([sign(operator)] for operator in tree.operators)]
            parts = [[*each, _held(side, Binding.SUM)] for each, side in zip(signs, operands, strict=True)]
            return _row([piece for part in parts for piece in part], Binding.COMPARISON)
        factors = list(zip(["*", *tree.operators], operands, strict=True))
        above, below = ([factor for operator, factor in factors if operator == side] for side in "*/")
        return _fraction(_product(above), _product(below)) if below else _product(above)

    def _terms(self, tree: Syntax) -> list[Piece]:
        first, *others = (self._piece(operand) for operand in tree.operands)
        signed = zip(tree.operators, others, strict=True)
        return [
            _held(first, Binding.SUM),
            *(_row([sign(operator), _held(term, Binding.PRODUCT)]) for operator, term in signed),
        ]


def _is_sum(tree: Syntax) -> bool:
    return tree.kind == "chain" and tree.operators[0] in ("+", "-")


def _element(tag: str, *children: str) -> Markup:
    return Markup("<{0}>{1}</{0}>").format(tag, Markup().join(children))


def _row(pieces: Sequence[Piece], binding: Binding = Binding.ATOM) -> Piece:
    mathml = _element("mrow", *(piece.mathml for piece in pieces))
    latex, width = " ".join(piece.latex for piece in pieces), sum(piece.width for piece in pieces)
    return Piece(mathml, latex, width, binding, pieces[0].opens_with_digit)


def sign(operator: str, form: str = "infix") -> Piece:
    shown, latex = _SIGNS[operator]
    return Piece(Markup('<mo form="{}">{}</mo>').format(form, shown), latex, 2)


_THIN = Piece(Markup('<mspace width="0.17em"></mspace>'), r"\,", 0)
_SPACE = Piece(Markup('<mspace width="0.4em"></mspace>'), r"\ ", 1)
_COMMA = Piece(Markup('<mo lspace="0" rspace="0">,</mo>'), ",", 1)


def words(text: str) -> Piece:
    return Piece(_element("mtext", text), rf"\text{{{_text(text)}}}", len(text), word=True)


def _text(text: str) -> str:
    return r"\dots" if text == "…" else tex(text)


def _letters(text: str) -> Piece:
    return Piece(
        _element("mrow", *(_element("mi", letter) for letter in text)), math_letters(text), len(text)
    )


def _joined(pieces: Sequence[Piece], joint: Piece) -> Piece:
    return _row([part for piece in pieces for part in (joint, piece)][1:])


def _lowered(base: Piece, subscripts: Sequence[Piece]) -> Piece:
    below = _joined(subscripts, _COMMA)
    mathml, latex = _element("msub", base.mathml, below.mathml), f"{base.latex}_{{{below.latex}}}"
    return Piece(mathml, latex, base.width + (2 * below.width + 2) // 3, word=base.word)


def _with_arguments(name: Piece, arguments: Sequence[Piece]) -> Piece:
    inside = _joined(arguments, sign(",")) if arguments else Piece(_element("mrow"), "", 0)
    return _row([name, _fenced(inside)], Binding.POWER)


def _in_a_line(cells: Sequence[Piece], left: str, right: str) -> list[Piece]:
    opening, closing = (
        Piece(Markup('<mo stretchy="false" lspace="0" rspace="0">{}</mo>').format(s), tex(s), 1)
        for s in (left, right)
    )
    ends = [*[[_COMMA, _SPACE]] * (len(cells) - 1), [closing]]
    return [_row([*[opening] * (k == 0), cell, *ends[k]]) for k, cell in enumerate(cells)]


def _table(rows: Sequence[Sequence[Piece]], *, is_matrix: bool) -> Piece:
    """One that is no matrix has headings in its first row and column."""
    lines = (_element("mtr", *(_element("mtd", cell.mathml) for cell in row)) for row in rows)
    mathml = Markup('<mtable class="{}">{}</mtable>').format(
        "matrix" if is_matrix else "schedule", Markup().join(lines)
    )
    head, *body = (" & ".join(cell.latex for cell in row) for row in rows)
    layout = "c" * len(rows[0]) if is_matrix else "l|" + "c" * (len(rows[0]) - 1)
    inside = r" \\ ".join([head, r"\hline " * (not is_matrix) + body[0], *body[1:]])
    width = sum(2 + max(cell.width for cell in column) for column in zip(*rows, strict=True))
    table = Piece(mathml, rf"\begin{{array}}{{{layout}}} {inside} \end{{array}}", width)
    return _fenced(table) if is_matrix else table


def _sigma(term: Piece, indices: Sequence[Piece]) -> Piece:
    mathml, latex = _element("mo", "∑"), r"\sum"
    if indices:
        below = _joined(indices, _COMMA)
        mathml, latex = _element("munder", mathml, below.mathml), rf"\sum_{{{below.latex}}}"
    return replace(_row([Piece(mathml, latex, 3), _held(term, Binding.PRODUCT)], Binding.PRODUCT), sigma=True)


def _fenced(piece: Piece, left: str = "(", right: str = ")") -> Piece:
    tall = r"\frac" in piece.latex or r"\begin" in piece.latex or r"\sum" in piece.latex
    fence = Markup('<mo form="{}" stretchy="{}" lspace="0" rspace="0">{}</mo>')
    opening, closing = (
        fence.format(form, str(tall).lower(), s) for form, s in (("prefix", left), ("postfix", right))
    )
    sized = rf"\left{_BRACKETS.get(left, left)} {piece.latex} \right{_BRACKETS.get(right, right)}"
    latex = sized if tall or left != "(" else f"{left}{piece.latex}{right}"
    return Piece(_element("mrow", opening, piece.mathml, closing), latex, piece.width + 2)


def _held(piece: Piece, binding: Binding) -> Piece:
    return piece if piece.binding >= binding else _fenced(piece)


def _number(text: str) -> Piece:
    mantissa, _, exponent = text.lower().partition("e")
    digits = Piece(_element("mn", mantissa), mantissa, len(mantissa), opens_with_digit=True)
    if not exponent:
        return digits
    size = _number(exponent.lstrip("+-").lstrip("0") or "0")
    power = _power(_number("10"), _row([sign("-", "prefix"), size]) if exponent[0] == "-" else size)
    return power if float(mantissa) == 1 else _row([digits, sign("×"), power], Binding.FRACTION)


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
    *earlier, last = factors
    first, *others = (
        *(_held(factor, Binding.FRACTION) for factor in earlier),
        last if last.sigma else _held(last, Binding.FRACTION),
    )
    pieces = [first]
    for factor in others:
        runs_on = factor.opens_with_digit or factor.word or pieces[-1].word
        pieces += [sign("*") if runs_on and not factor.sigma else _THIN, factor]
    return _row(pieces, Binding.PRODUCT)


def _call(function: str, arguments: Sequence[Piece]) -> Piece:
    first = arguments[0]
    if function == "sqrt":
        return Piece(
            _element("msqrt", first.mathml), rf"\sqrt{{{first.latex}}}", first.width + 2, Binding.POWER
        )
    if function in _FENCES:
        return _fenced(first, *_FENCES[function])
    if function == "sum":
        return _sigma(first, arguments[1:])
    if function == "mod":
        between = Piece(Markup('<mo lspace="0.28em" rspace="0.28em">mod</mo>'), r"\bmod", 5)
        return _fenced(_joined([_held(each, Binding.FRACTION) for each in arguments], between))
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
    return _with_arguments(name, arguments)


def _cases(condition: Piece, then: Piece, otherwise: Piece) -> Piece:
    if condition.binding != Binding.COMPARISON:
        condition = _row([condition, sign("!="), _number("0")])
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
