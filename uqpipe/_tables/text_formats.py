"""The rows in a text: CSV and its relatives, and tables typeset in Markdown or LaTeX."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, groupby

from uqpipe._errors import InputError
from uqpipe._tables.grid import Row, filled_down
from uqpipe._tables.markup import visible

ALIGNED, SPACES = "  ", " "
_SEPARATORS = ("\t", ";", ",", "|", ALIGNED, SPACES)
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)
_END = "\0"

_RULE = re.compile(r"[-:|+= \t]+")
_ENVIRONMENT = r"\{(?:(?:long|super|x|xl|Nice)?[tT]abular[xXy]?|long(?:table|tabu|tblr)|tblr|tabu|array)\*?\}"
_BRACES = r"\{(?:[^{}]|\{(?:[^{}]|\{(?:[^{}]|\{[^{}]{0,200}\}){0,200}\}){0,200}\}){0,500}\}"
_OPTION = r"\[[^\[\]]{0,80}\]"
# Only some environments take a width, and so two groups.
_BEGIN = (
    rf"\\begin{_ENVIRONMENT}(?:(?<=[xXy*]\}})\s*{_BRACES}| ?to ?[\\\w.]+)?(?:\s*{_OPTION})?(?:\s*{_BRACES})?"
)
_ROW_END = r"(?:\\\\\*?|\\tabularnewline|\\cr\b)(?:\s*\[ ?-?[\d.]{0,9} ?(?:[a-z]{2}|\\[a-z]+) ?\])?"
_TOKEN = re.compile(
    rf"(?P<begin>{_BEGIN})|(?P<end>\\end{_ENVIRONMENT})|(?P<row>{_ROW_END})|\\(?:begin|end)\b|\\.|[{{}}&]|[^\\{{}}&]+",
    re.DOTALL,
)
_DECORATION = re.compile(
    rf"\\(?:(?:top|mid|bottom)rule|addlinespace|hdashline)(?:{_OPTION})?|\\end(?:(?:first)?head|(?:last)?foot)\b"
    rf"|\\(?:hline|thickhline|noalign\\smallskip|(?:no)?pagebreak|newpage|[TB]strut|bigstrut)\b"
    rf"|\\(?:cmidrule|cline|cdashline|hhline|Xhline|(?:row|cell|arrayrule)color|noalign|caption\*?|label)"
    rf"(?:{_OPTION})?(?:\(\w{{1,2}}\))?\s*{_BRACES}|\\specialrule(?:{_BRACES}){{3}}"
)
_ACROSS = re.compile(rf"\\multicolumn\s*\{{(\d\d?)\}}\s*{_BRACES}")
_DOWN = re.compile(
    rf"\\multirow(?:{_OPTION})?\s*\{{(-?\d\d?)[.\d]*\}}(?:{_OPTION})?\s*(?:\*|{_BRACES})(?:{_OPTION})?"
)
_MACRO = re.compile(rf"\\(?:(?:re)?newcommand\*?|def)\s*\{{?\\([A-Za-z]+)\}}?(?:\[([1-3])\])?\s*({_BRACES})")


def separators(text: str) -> tuple[str, ...]:
    """The separators worth trying, the likeliest first. Excel's `sep=;` line settles it."""
    declared = _DECLARATION.match(text)
    return (declared[1],) if declared else _SEPARATORS


def delimited_rows(text: str, separator: str, origin: str, *, trim: bool = False) -> Iterator[Row]:
    """The non-empty rows, each with the line on which it starts. `trim` drops empty cells at their ends."""
    if _DECLARATION.match(text):
        text = text[text.index("\n") :]
    split = _spaced if separator in (ALIGNED, SPACES) else _quoted
    for line, fields in split(text, separator, origin):
        if last := next(filter(None, reversed(fields)), ""):
            end = len(fields) - fields[::-1].index(last) if trim else None
            if any(cells := tuple(map(visible, fields[:end]))):
                yield Row(line, cells)


def _lines(text: str) -> Iterator[str]:
    """Line by line without a copy, since often only the top of a large file is needed."""
    return (line[0] for line in re.finditer(r"[^\n]*\n|[^\n]+", text))


def _spaced(text: str, separator: str, origin: str) -> Iterator[tuple[int, list[str]]]:
    field = re.compile(r'"([^"]*)"|(\S+(?: \S+)*)' if separator == ALIGNED else r'"([^"]*)"|(\S+)')
    for line, content in enumerate(_lines(text), start=1):
        yield line, [inside or bare for inside, bare in field.findall(content)]


def _quoted(text: str, separator: str, origin: str) -> Iterator[tuple[int, list[str]]]:
    # The csv module lets an unclosed quote swallow the rest of the file. A last line that it swallows
    # too gives that away.
    reader = csv.reader(chain(_lines(text), [_END]), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for fields in reader:
            if fields == [_END]:
                return
            if fields and fields[-1].endswith(_END):
                break
            yield line, fields
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{origin}:{line}: a cell is longer than the limit of {csv.field_size_limit():,} characters. "
            'Look for a quote (") that never closes.'
        ) from None
    raise InputError(f'{origin}:{line}: a quote (") opens in this row and never closes. Close or remove it.')


def typeset_tables(text: str) -> list[list[Row]]:
    """The rows of each table in Markdown or LaTeX. Cells keep their markup."""
    return _markdown_tables(text) + _latex_tables(text)


def _markdown_tables(text: str) -> list[list[Row]]:
    """Pipe tables, and the grid tables of Pandoc and reStructuredText. Each needs a rule line: |---|---|."""
    tables: list[list[Row]] = []
    numbered = enumerate((line.strip() for line in text.split("\n")), start=1)
    for _, group in groupby(numbered, key=lambda entry: "|" in entry[1] or entry[1].startswith(("+-", "+="))):
        lines = list(group)
        rules = {n for n, line in lines if _RULE.fullmatch(line) and ("-" in line or "=" in line)}
        rows = [row for n, line in lines if n not in rules and any((row := _markdown_row(n, line)).cells)]
        if rules and any("|" in line for _, line in lines):
            tables.append(rows)
        elif tables and tables[-1] and rows and _continues(tables[-1], rows[0], lines[0][1]):
            tables[-1] += rows
    return tables


def _continues(table: list[Row], row: Row, line: str) -> bool:
    """Whether rows with no rule of their own are the rest of a table that a heading or a gap cut."""
    return line.startswith("|") or len(row.cells) == len(table[0].cells)


def _markdown_row(number: int, line: str) -> Row:
    cells = re.split(r"(?<!\\)\|", line.removeprefix("|"))
    if not cells[-1]:
        cells.pop()
    return Row(number, tuple(visible(cell.replace("\\|", "|")) for cell in cells))


@dataclass
class _Open:
    """A tabular that has begun: its rows of cells so far, each row with the line of its first content."""

    rows: list[list[str]] = field(default_factory=lambda: [[""]])
    lines: dict[int, int] = field(default_factory=dict)
    braces: int = 0

    def add(self, text: str, line: int) -> None:
        self.rows[-1][-1] += text
        if text.strip():
            self.lines.setdefault(len(self.rows) - 1, line + text[: -len(text.lstrip())].count("\n"))


def _latex_tables(text: str) -> list[list[Row]]:
    """Each tabular's rows. Rows pasted without their environment count as one table."""
    if "&" not in text or "\\" not in text:
        return []
    text = _expanded(re.sub(r"\\.|%.*", lambda m: m[0] if m[0][0] == "\\" else "", text))
    # Decoration gives way to its own newlines, so that rows keep their line numbers.
    text = _DECORATION.sub(lambda m: "\n" * m[0].count("\n"), text)
    if not re.search(rf"\\begin{_ENVIRONMENT}", text):
        if not re.search(r"(?m)\\\\[ \t]*$", text):
            return []
        text = r"\begin{tabular}{}" + text
    return sorted(filter(None, _tabulars(text)), key=lambda rows: rows[0].line)


def _expanded(text: str) -> str:
    """With the document's own commands replaced by their definitions."""
    macros = {name: (int(count or 0), body[1:-1]) for name, count, body in _MACRO.findall(text)}
    text = _MACRO.sub(lambda m: "\n" * m[0].count("\n"), text)

    def expand(use: re.Match[str]) -> str:
        count, body = macros.get(use[1], (0, use[0].removesuffix(use[2])))
        groups = re.findall(_BRACES, use[2])
        for at, group in enumerate(groups[:count], start=1):
            body = body.replace(f"#{at}", group[1:-1])
        rest = "".join(groups[count:])
        # A cell that grows tenfold is no cell of a table.
        return use[0] if len(body) > 10 * len(use[0]) + 100 else body.replace("\n", " ") + rest

    uses = rf"\\({'|'.join(macros)})(?![A-Za-z])((?:{_BRACES}){{0,3}})"
    return re.sub(uses, expand, text) if macros else text


def _tabulars(text: str) -> Iterator[list[Row]]:
    """Inside braces or an inner environment, a line break is part of a cell."""
    stack: list[_Open] = []
    line = 1
    for token in _TOKEN.finditer(text):
        if token["begin"]:
            stack.append(_Open())
        elif stack and token["end"]:
            rows = _tabular_rows(stack.pop())
            if stack and not (len(rows) > 1 and len(rows[0].cells) > 1):
                stack[-1].add(r"\\".join(" ".join(map(str, row.cells)) for row in rows), line)
            else:
                yield rows
        elif stack and token[0] == "&":
            # No cell has a bare & inside braces, so one brace too many ends here.
            stack[-1].braces = 0
            stack[-1].rows[-1].append("")
        elif stack and token["row"] and stack[-1].braces <= 0:
            stack[-1].rows.append([""])
        elif stack:
            stack[-1].braces += (token[0] in ("{", r"\begin")) - (token[0] in ("}", r"\end"))
            stack[-1].add(r"\\" if token["row"] else token[0], line)
        line += token[0].count("\n")
    yield from map(_tabular_rows, stack)


def _tabular_rows(tabular: _Open) -> list[Row]:
    rows, spans = {}, []
    for at, line in tabular.lines.items():
        cells: list[str] = []
        for cell in tabular.rows[at]:
            if down := _DOWN.search(cell):
                ends = sorted((at, at + int(down[1]) - (1 if int(down[1]) > 0 else -1)))
                spans.append((at, len(cells), range(ends[0], ends[1] + 1)))
            across = _ACROSS.search(cell)
            cells.append(" ".join(re.sub(r"(?<!\\)~", " ", _DOWN.sub("", _ACROSS.sub("", cell))).split()))
            cells += [""] * (int(across[1]) - 1 if across else 0)
        cells = [cell if cell.strip("{} ") else "" for cell in cells]
        if any(cells):
            rows[at] = Row(line, tuple(cells))
    return filled_down(rows, spans)
