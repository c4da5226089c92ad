"""Parameter names: their canonical spelling, and the looser one by which they are matched."""

import re

from uqpipe._tables.markup import GREEK, plain

_NOTE = re.compile(
    r"#|[*†‡§]+\s|[†‡§]|(?:notes?|sources?|quellen?|anmerkung|fuente|nota|abbreviations)\s?:", re.I
)


def spelling(cell: str) -> str:
    """A name without its markup: `$\\beta_{h}$` is β_h. A leading apostrophe keeps the rest as it is."""
    if cell.startswith("'"):
        return cell[1:]
    text = re.sub(r" ?([_^]) ?", r"\1", plain(cell))
    return re.sub(r" ?(?:\^\(?[†‡§]+\)?|[†‡§]+)$", "", text)


def canonical(cell: str) -> str:
    """The name that a row gets: a Greek letter is spelled out, and what follows it is its subscript."""
    text = spelling(cell)
    greek = re.fullmatch(r"(.)[_ ]?(\w{0,3}|(?<=_)\w+)", text)
    if cell.startswith("'") or not greek or greek[1] not in GREEK or not greek[2].isascii():
        return text
    return GREEK[greek[1]] + (f"_{greek[2]}" if greek[2] else "")


def name_cell(name: str) -> str:
    """The cell that loads back as exactly `name`."""
    return name if name.isidentifier() and canonical(name) == name else "'" + name


def skeleton(name: str) -> str:
    """What β_h, βh, beta_h and betah have in common. Case is kept: N is not n."""
    return "".join(GREEK.get(character, character) for character in plain(name) if character not in "_ ,^()")


def is_note(cell: str) -> bool:
    """Whether a row's first cell starts a comment or a footnote."""
    return bool(_NOTE.match(cell))


def is_symbol(name: str) -> bool:
    """Whether a name looks like a model's symbol rather than a heading such as "Humans"."""
    word = name.isalpha() and len(name) > 4 and name[0].isupper() and name not in GREEK.values()
    return name.isidentifier() and not word
