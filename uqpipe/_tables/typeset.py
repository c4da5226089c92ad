"""Tables in Markdown and LaTeX documents. Cells keep their markup."""

import re
from itertools import groupby

from uqpipe._tables.grid import Row
from uqpipe._tables.markup import visible

_RULE = re.compile(r"[-:|+= \t]+")
_ENVIRONMENT = r"\{(?:tabular[x*y]?|longtable\*?|tblr|array)\}"
_BRACES = r"\{(?:[^{}]|\{(?:[^{}]|\{[^{}]{0,200}\}){0,200}\}){0,500}\}"
_OPTION = r"\[[^\[\]]{0,80}\]"
_BEGIN = re.compile(rf"\\begin{_ENVIRONMENT}(?:[ \t]?(?:{_OPTION}|{_BRACES})){{0,3}}")
_END = re.compile(rf"\\end{_ENVIRONMENT}")
_ROW_END = re.compile(r"(?:\\\\\*?|\\tabularnewline)(?:\[-?[\d.]{1,9} ?[a-z]{2}\])?")
_DECORATION = re.compile(
    rf"\\(?:(?:top|mid|bottom)rule|addlinespace)(?:{_OPTION})?|\\(?:hline|hdashline|end(?:first)?head)\b"
    rf"|\\end(?:last)?foot|\\(?:cmidrule|cline|(?:row|cell)color|noalign|caption|label)"
    rf"(?:{_OPTION})?(?:\(\w{{1,2}}\))?{_BRACES}"
)
_SPAN = re.compile(rf"\\multicolumn\{{(\d\d?)\}}{_BRACES}")


def markdown_tables(text: str) -> list[list[Row]]:
    """Each pipe table's rows; none if the text has no rule line such as |---|---|."""
    tables = []
    numbered = enumerate((line.strip() for line in text.split("\n")), start=1)
    for _, group in groupby(numbered, key=lambda entry: "|" in entry[1] or entry[1].startswith(("+-", "+="))):
        lines = list(group)
        rules = {n for n, line in lines if _RULE.fullmatch(line) and ("-" in line or "=" in line)}
        if rules and any("|" in line for _, line in lines):
            rows = [_markdown_row(n, line) for n, line in lines if n not in rules]
            tables.append([row for row in rows if any(row.cells)])
    return tables


def _markdown_row(number: int, line: str) -> Row:
    cells = re.split(r"(?<!\\)\|", line.removeprefix("|"))
    if not cells[-1]:
        cells.pop()
    return Row(number, tuple(visible(cell.replace("\\|", "|")) for cell in cells))


def latex_tables(text: str) -> list[list[Row]]:
    """Each tabular's rows. Rows pasted without their environment count as one table."""
    text = re.sub(r"\\.|%.*", lambda m: m[0] if m[0][0] == "\\" else "", text)
    # Decoration gives way to its own newlines, so that rows keep their line numbers.
    text = _DECORATION.sub(lambda m: "\n" * m[0].count("\n"), text)
    before, *bodies = _BEGIN.split(text)
    if not bodies:
        return [_latex_rows(text, 1)] if re.search(r"(?m)\\\\[ \t]*$", text) and "&" in text else []
    tables, line = [], 1 + before.count("\n")
    for opening, body in zip(_BEGIN.findall(text), bodies, strict=True):
        line += opening.count("\n")
        tables.append(_latex_rows(_END.split(body)[0], line))
        line += body.count("\n")
    return tables


def _latex_rows(body: str, line: int) -> list[Row]:
    rows = []
    for source in _ROW_END.split(body):
        cells: list[str] = []
        for cell in re.split(r"(?<!\\)&", source):
            span = _SPAN.search(cell)
            cells.append(" ".join(re.sub(r"(?<!\\)~", " ", _SPAN.sub("", cell)).split()))
            cells += [""] * (int(span[1]) - 1 if span else 0)
        if any(cells):
            leading = len(source) - len(source.lstrip())
            rows.append(Row(line + source.count("\n", 0, leading), tuple(cells)))
        line += source.count("\n")
    return rows
