"""The sections of a model file, typeset line by line."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

from markupsafe import Markup

from uqpipe._expressions.grammar import parse
from uqpipe._ode.model import Cells, Listing, Words
from uqpipe._report.equations import Piece, Typesetter, sign
from uqpipe._report.symbols import Notation, Prose, named, prose, tex
from uqpipe._report.view import RunView

_MOST_EQUATIONS = 150
_LINE_WIDTH = 70
_EQUALS = sign("==")


@dataclass(frozen=True)
class Equation:
    left: Piece
    terms: list[Piece]
    relation: Piece = _EQUALS

    @property
    def latex(self) -> str:
        """For an `align` environment, broken into lines."""
        lines, width = [f"{self.left.latex} &{self.relation.latex}"], 0
        for term in self.terms:
            if width and width + term.width > _LINE_WIDTH:
                lines.append(r"&\quad")
                width = 0
            lines[-1] += f" {term.latex}"
            width += term.width
        return " \\\\\n".join(lines)


@dataclass(frozen=True)
class Group:
    """`brief` equations are short enough to share a line. The `lead` goes on from the title."""

    title: str
    equations: list[Equation]
    remark: Prose = ()
    brief: bool = False
    lead: Sequence[str | Piece] = ()

    @property
    def lead_html(self) -> Markup:
        formula = Markup("<math>{}</math>")
        return Markup().join(x if isinstance(x, str) else formula.format(x.mathml) for x in self.lead)

    @property
    def lead_latex(self) -> str:
        return "".join(tex(x) if isinstance(x, str) else f"${x.latex}$" for x in self.lead)


def equation_groups(run: RunView, more: Sequence[Listing] = ()) -> list[Group]:
    """None for a model that is not a file of equations. A command may have `more` to show."""
    if not (model := run.data.own.equations):
        return []
    listings = [listing for listing in (*model.listings(run.data.own.ranges), *more) if listing.entries]
    defined = [parse(key).text for listing in listings for key in listing.entries]
    notation = Notation([*run.parameters, *run.outputs, *model.parameters, *model.states, *defined])
    typesetter = Typesetter(notation, model.indices, model.traits.functions)
    return [_group(listing, typesetter) for listing in listings]


def _group(listing: Listing, typesetter: Typesetter) -> Group:
    entries = islice(listing.entries.items(), _MOST_EQUATIONS)
    equations = [_equation(listing, key, right, typesetter) for key, right in entries]
    remark = prose(*(part if isinstance(part, str) else named(part, 40) for part in listing.remark))
    if (count := len(listing.entries)) > _MOST_EQUATIONS:
        remark = prose(f"These are the first {_MOST_EQUATIONS} of {count:,}; inputs/model.toml has all.")
    lead = [part if isinstance(part, Words) else typesetter.piece(part) for part in listing.lead]
    return Group(listing.title, equations, remark, listing.left == "at_start", lead)


def _equation(listing: Listing, key: str, right: str | Cells, typesetter: Typesetter) -> Equation:
    if isinstance(right, Cells):
        relation = {"set": "∈", "interval": "∈", "array": "==" if right.rows else ":"}.get(right.form, ":")
        return Equation(typesetter.name(key), typesetter.cells(right), sign(relation))
    terms = [typesetter.piece(right)] if isinstance(right, Words) else typesetter.terms(right)
    if listing.left == "assigned":
        return Equation(typesetter.name(key), terms, sign("←"))
    if listing.left == "at_start":
        return Equation(typesetter.at_start(key, listing.start), terms)
    return Equation(getattr(typesetter, listing.left)(key), terms)
