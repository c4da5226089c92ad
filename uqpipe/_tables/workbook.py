"""Spreadsheet workbooks, through python-calamine."""

import datetime
import io
import re
import zipfile
import zlib
from pathlib import PurePosixPath
from xml.etree import ElementTree

from uqpipe._errors import InputError
from uqpipe._tables.grid import Cell, Row, Unreadable
from uqpipe._tables.markup import visible
from uqpipe._tables.numbers import DATE_REASON

_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# Sheet XML shrinks about tenfold in the archive.
_UNPACKED_RATIO = 20
# calamine holds a sheet as a full rectangle, so one stray cell far away can fill the memory.
_CELLS = 20_000_000
_NOT_CALCULATED = "is a formula with no stored result. Open the workbook in a spreadsheet and save it."


def is_workbook(content: bytes) -> bool:
    return content.startswith(_SIGNATURES)


def workbook_sheets(content: bytes, origin: str, *, limit: int) -> dict[str, list[Row]]:
    """The non-empty rows of each visible sheet. A percentage arrives as its fraction."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        faults = _faults(content, origin, limit) if content.startswith(b"PK") else {}
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        return {
            sheet.name: _rows(
                book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False),
                faults.get(sheet.name, {}),
            )
            for sheet in book.sheets_metadata
            if sheet.visible == SheetVisibleEnum.Visible and sheet.typ == SheetTypeEnum.WorkSheet
        }
    except (CalamineError, zipfile.BadZipFile, zlib.error, ElementTree.ParseError, KeyError, RuntimeError):
        raise InputError(
            f"{origin} is not a workbook that can be read: it may be damaged, protected by a password or "
            "another kind of document. Save the table as .xlsx or CSV."
        ) from None


def _rows(values: list[list], faults: dict[tuple[int, int], Cell]) -> list[Row]:
    cells = {line: [_cell(value) for value in row] for line, row in enumerate(values, start=1)}
    for (line, column), fault in faults.items():
        row = cells.setdefault(line, [])
        row += [""] * (column + 1 - len(row))
        row[column] = fault
    return [Row(line, tuple(row)) for line, row in sorted(cells.items()) if any(cell != "" for cell in row)]


def _cell(value: object) -> Cell:
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        return Unreadable(str(value), DATE_REASON)
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return visible(str(value).replace("\r\n", "\n").replace("\r", "\n"))


def _faults(content: bytes, origin: str, limit: int) -> dict[str, dict[tuple[int, int], Cell]]:
    """By sheet, the error cells and uncalculated formulas, which calamine reports as empty."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > min(_UNPACKED_RATIO * limit, 2e9):
            raise InputError(f"{origin} is too large once unpacked. Save the one sheet as CSV.")
        if "xl/workbook.xml" not in archive.namelist():
            return {}
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        targets = {link.get("Id"): link.get("Target", "") for link in links}
        faults = {}
        for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
            link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
            member = str(PurePosixPath("/xl") / targets[link]).lstrip("/")
            faults[sheet.get("name", "")] = _sheet_faults(archive.read(member), origin)
        return faults


def _sheet_faults(xml: bytes, origin: str) -> dict[tuple[int, int], Cell]:
    faults: dict[tuple[int, int], Cell] = {}
    height = width = 0
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if element.tag.endswith("}row"):
            element.clear()
        place = re.fullmatch(r"([A-Z]{1,3})(\d{1,9})", element.get("r", ""))
        if not (place and element.tag.endswith("}c") and len(element)):
            continue
        column = sum((ord(letter) - 64) * 26**power for power, letter in enumerate(place[1][::-1])) - 1
        height, width = max(height, int(place[2])), max(width, column + 1)
        if height * width > _CELLS:
            raise InputError(
                f"{origin}: cell {place[0]} stretches its sheet past {_CELLS:,} cells. "
                "Delete stray cells, or save the table as CSV."
            )
        formula, value = element.findtext("{*}f"), element.findtext("{*}v")
        if element.get("t") == "e":
            faults[int(place[2]), column] = value or "#N/A"
        elif formula is not None and not value and element.get("t") != "str":
            faults[int(place[2]), column] = Unreadable(f"={formula}", _NOT_CALCULATED)
    return faults
