"""A model file's equations, typeset."""

from dataclasses import dataclass
from itertools import islice

from uqpipe._report.prose import Prose, named, prose
from uqpipe._report.symbols import Notation
from uqpipe._report.typeset import Piece, Typesetter
from uqpipe._report.view import RunView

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
