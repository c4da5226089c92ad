"""Spreadsheet workbooks, through python-calamine.

What calamine does not report of an .xlsx sheet is read from its XML: errors, uncalculated formulas and
raised text.
"""

import datetime
import io
import re
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import PurePosixPath
from typing import Any
from xml.etree import ElementTree

from uqpipe._errors import InputError
from uqpipe._tables.grid import Cell, Raised, Row, Unreadable, filled_down
from uqpipe._tables.markup import raised, visible
from uqpipe._tables.numbers import DATE_REASON

_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# Sheet XML shrinks about tenfold in the archive.
_UNPACKED_RATIO = 20
_CELLS = 20_000_000
_NOT_CALCULATED = "is a formula with no stored result. Open the workbook in a spreadsheet and save it."
_PLACE = re.compile(r"([A-Z]{1,3})(\d{1,9})")
_ELEMENT = re.compile(rb"""(<(?:\w+:)?c\s(?:[^>]*?\s)?r=["'])([A-Z]{1,3})(\d{1,9})""")


@dataclass(frozen=True)
class SheetFacts:
    """`cells` replace calamine's. If the sheet was closed up, `lines` and `columns` are the true places."""

    cells: dict[tuple[int, int], Cell] = field(default_factory=dict)
    lines: Sequence[int] = ()
    columns: Sequence[int] = ()


def is_workbook(content: bytes) -> bool:
    return content.startswith(_SIGNATURES)


def workbook_sheets(content: bytes, origin: str, *, limit: int) -> dict[str, list[Row]]:
    """The non-empty rows of each visible sheet. A percentage arrives as its fraction."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        content, facts = examined(content, origin, limit) if content.startswith(b"PK") else (content, {})
        book, sheets = CalamineWorkbook.from_filelike(io.BytesIO(content)), {}
        for about in book.sheets_metadata:
            if about.visible == SheetVisibleEnum.Visible and about.typ == SheetTypeEnum.WorkSheet:
                sheet = book.get_sheet_by_name(about.name)
                sheets[about.name] = _rows(sheet, facts.get(about.name, SheetFacts()))
        return sheets
    except (CalamineError, zipfile.BadZipFile, zlib.error, ElementTree.ParseError, LookupError, RuntimeError):
        raise InputError(
            f"{origin} is not a workbook that can be read: it may be damaged, protected by a password or "
            "another kind of document. Save the table as .xlsx or CSV."
        ) from None


def _rows(sheet: Any, facts: SheetFacts) -> list[Row]:
    values, merged = sheet.to_python(skip_empty_area=False), sheet.merged_cell_ranges or ()
    cells: dict[int, dict[int, Cell]] = {}
    for line, row in zip(facts.lines or range(1, len(values) + 1), values, strict=False):
        places = zip(facts.columns or range(len(row)), row, strict=False)
        cells[line] = {column: _cell(value) for column, value in places if value != ""}
    for (line, column), cell in facts.cells.items():
        cells.setdefault(line, {})[column] = cell
    rows = {
        line: Row(line, tuple(row.get(column, "") for column in range(max(row) + 1)))
        for line, row in sorted(cells.items())
        if any(cell != "" for cell in row.values())
    }
    return filled_down(rows, [(top + 1, left, range(top + 1, end[0] + 2)) for (top, left), end in merged])


def _cell(value: object) -> Cell:
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        return Unreadable(str(value), DATE_REASON)
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return visible(str(value).replace("\r\n", "\n").replace("\r", "\n"))


def examined(content: bytes, origin: str, limit: int) -> tuple[bytes, dict[str, SheetFacts]]:
    """The workbook for calamine to read, and the facts of each sheet.

    calamine holds a sheet as a full rectangle. So one that is mostly empty is closed up first.
    """
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        most = min(_UNPACKED_RATIO * limit, 2e9)
        if sum(member.file_size for member in archive.infolist()) > most:
            raise InputError(
                f"{origin} unpacks to more than the limit of {most / 1e6:g} MB. Save the one sheet as CSV."
            )
        if "xl/workbook.xml" not in archive.namelist():
            return content, {}
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        members = {
            link.get("Id"): str(PurePosixPath("/xl") / link.get("Target", "")).lstrip("/") for link in links
        }
        shared = [members[link.get("Id")] for link in links if link.get("Type", "").endswith("sharedStrings")]
        strings = _raised_strings(
            b"".join(archive.read(name) for name in shared if name in archive.NameToInfo)
        )
        facts, closed = {}, {}
        for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
            member = members[next((value for key, value in sheet.items() if key.endswith("}id")), None)]
            xml = archive.read(member)
            found = facts[sheet.get("name", "")] = _facts(xml, strings, origin)
            if found.lines:
                closed[member] = _closed_up(xml, found)
        if closed:
            with zipfile.ZipFile(stream := io.BytesIO(), "w") as copy:
                for name in dict.fromkeys(archive.namelist()):
                    copy.writestr(name, closed.get(name) or archive.read(name))
            content = stream.getvalue()
    return content, facts


def _raised_strings(xml: bytes) -> dict[str, str]:
    items = ElementTree.fromstring(xml) if b"superscript" in xml else ()
    return {str(at): text for at, item in enumerate(items) if (text := _raised_text(item))}


def _raised_text(item: ElementTree.Element) -> str:
    """The text of a string that has a superscript, which calamine would run into the rest: 10⁶ as 106."""
    runs = [
        (run.findtext("{*}t") or "", run.find("{*}rPr/{*}vertAlign[@val='superscript']") is not None)
        for run in item.iterfind("{*}r")
    ]
    if not any(is_raised for _, is_raised in runs):
        return ""
    whole = Raised(visible("".join(raised(text) if is_raised else text for text, is_raised in runs)))
    whole.flat = visible("".join(text for text, _ in runs))
    return whole


def _facts(xml: bytes, strings: dict[str, str], origin: str) -> SheetFacts:
    cells: dict[tuple[int, int], Cell] = {}
    lines, columns, count = set(), set(), 0
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if element.tag.endswith("}row"):
            element.clear()
        place = _PLACE.fullmatch(element.get("r", ""))
        if not (place and element.tag.endswith("}c") and len(element)):
            continue
        line, column, kind, count = int(place[2]), _column(place[1]), element.get("t"), count + 1
        lines.add(line)
        columns.add(column)
        if len(lines) * len(columns) > _CELLS:
            raise InputError(
                f"{origin}: at cell {place[0]}, the rows and columns in use pass the limit of {_CELLS:,} "
                "cells. Save the table as CSV."
            )
        formula, value = element.findtext("{*}f"), element.findtext("{*}v")
        if kind == "e":
            cells[line, column] = value or "#N/A"
        elif formula is not None and not value and kind != "str":
            cells[line, column] = Unreadable(f"={formula}", _NOT_CALCULATED)
        elif kind == "s" and value in strings:
            cells[line, column] = strings[value]
        elif kind == "inlineStr" and (text := _raised_text(element[-1])):
            cells[line, column] = text
    if max(lines, default=0) * (max(columns, default=0) + 1) <= 4 * count + 10_000:
        return SheetFacts(cells)
    return SheetFacts(cells, sorted(lines), sorted(columns))


@cache
def _column(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**power for power, letter in enumerate(letters[::-1])) - 1


def _letters(column: int) -> str:
    return (_letters(column // 26 - 1) if column >= 26 else "") + chr(65 + column % 26)


def _closed_up(xml: bytes, facts: SheetFacts) -> bytes:
    """The sheet without its empty rows and columns. A cell with nothing in it may keep any place."""
    lines = {line: at for at, line in enumerate(facts.lines, start=1)}
    columns = {column: _letters(at) for at, column in enumerate(facts.columns)}

    def moved(cell: re.Match[bytes]) -> bytes:
        return cell[1] + f"{columns.get(_column(cell[2].decode()), 'A')}{lines.get(int(cell[3]), 1)}".encode()

    return _ELEMENT.sub(moved, xml)
