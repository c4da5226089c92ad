"""Text with names in it, which becomes HTML or LaTeX. Everything else in it stays text."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from markupsafe import Markup

from uqpipe._report.symbols import Notation, tex


@dataclass(frozen=True)
class Name:
    """A parameter, group or output, to be typeset."""

    text: str


Prose = tuple[str | Name, ...]


def prose(*parts: "str | Name | Prose") -> Prose:
    return tuple(piece for part in parts for piece in (part if isinstance(part, tuple) else (part,)))


def listed(items: Sequence["str | Name | Prose"], most: int = 8) -> Prose:
    """As in a sentence, cut short if there are many."""
    if len(items) > most + 1:
        items = [*items[:most], f"{len(items) - most} more"]
    joints = [*[", "] * (len(items) - 2), " and ", ""][-len(items) :]
    return prose(*(part for pair in zip(items, joints, strict=False) for part in pair))


def named(names: Iterable[str], most: int = 8) -> Prose:
    return listed([Name(name) for name in names], most)


def sentences(parts: Iterable["str | Prose"]) -> Prose:
    """Those that are not empty, with spaces between them."""
    return prose(*(piece for part in parts if part for piece in (" ", part)))[1:]


def as_text(text: Prose) -> str:
    return "".join(part.text if isinstance(part, Name) else part for part in text)


def as_html(text: Prose, notation: Notation) -> Markup:
    return Markup().join(notation.html(part.text) if isinstance(part, Name) else part for part in text)


def as_latex(text: Prose, notation: Notation) -> str:
    return "".join(notation.latex(part.text) if isinstance(part, Name) else tex(part) for part in text)
