"""A model file's text, and every error that points into it."""

import re
import tomllib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from uqpipe._errors import InputError
from uqpipe._expressions.grammar import ExpressionError

# Keys from the top of the file down, with the position for an entry of [[published]].
Place = tuple[str | int, ...]

_KEY = r"""(?:"[^"\n]*"|'[^'\n]*'|[\w-]+)"""
_DOTTED = rf"{_KEY}(?:\s*\.\s*{_KEY})*"
_SHOWN = 100
_REPARSED_CHARACTERS = 10_000_000
_TOML_CURES = (
    (r"[“”„‘’]", 'Replace the curly quotes with straight ones: ".'),
    ("[\u00a0\u2000-\u200b\u202f]", "It has a special space, as pasted text often does. Retype the spaces."),
    (r"=\s*[-+]?\d+,\d", "Write decimals with a point: 0.5."),
    (r";\s*$", "Remove the semicolon."),
    (r"^[^=\[]*$", 'Start a comment with #, and write a title as title = "...".'),
    (r"^\s*(\w+'|d\w+/dt)\s*=", "Name the state alone: S = ..."),
    (r"=\s*[^\s\"'\[{]", 'Put text and expressions in quotes: S = "-beta*S*I".'),
    (r"\\", "Write a path with / in place of \\, or put it in single quotes."),
)


@dataclass(frozen=True)
class Source:
    """`origin` names the file in messages."""

    text: str
    origin: str

    def parse(self) -> dict[str, Any]:
        lines = self.text.split("\n")
        for _ in range(1 + _REPARSED_CHARACTERS // (len(self.text) + 1)):
            try:
                return tomllib.loads("\n".join(lines))
            except RecursionError:
                raise InputError(f"{self.origin} has brackets nested too deeply for a model file.") from None
            except ValueError as error:
                found = re.fullmatch(r"(.*) \(at line (\d+), column (\d+)\)", str(error), re.DOTALL)
                problem = found[1] if found else str(error)
                number, column = (int(found[2]), int(found[3])) if found else (len(lines), 1)
            mended = _with_key_quoted(lines[number - 1], column - 1)
            if mended is None:
                break
            lines[number - 1] = mended
        line = lines[number - 1]
        cure = next((cure for pattern, cure in _TOML_CURES if re.search(pattern, line[:1000])), "")
        if "overwrite" in problem or "twice" in problem:
            cure = "The name is given twice; keep one."
        raise InputError(
            f"{self.origin}:{number}: this is not valid TOML: {problem[:200]}.\n"
            f"{_underlined(line, column - 1, column)}\n{cure}".rstrip()
        )

    def error(self, place: Place, problem: str, cure: str = "") -> InputError:
        """An error about the value at `place`; `problem` reads on from the key."""
        number = self.line_of(place)
        shown = f"\n    {self._lines[number - 1].strip()[:_SHOWN]}" if number else ""
        return InputError(f"{self.label(place)} {problem}.{shown}\n{cure}".rstrip())

    def expression_error(self, place: Place, text: str, error: ExpressionError) -> InputError:
        number = self.line_of(place)
        line = self._lines[number - 1].strip() if number else ""
        offset = line.find(text, line.find("=") + 1)
        if offset < 0:
            line, offset = re.sub(r"\s", " ", text), 0
        shown = _underlined(line, offset + error.start, offset + error.end)
        return InputError(f"{self.label(place)} {error.problem}.\n{shown}\n{error.cure}".rstrip())

    def label(self, place: Place) -> str:
        """Such as `sir.toml:9: equations.I`."""
        number = self.line_of(place)
        key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in place)
        return f"{self.origin}{f':{number}' if number else ''}: {key.removeprefix('.')}".rstrip()

    def line_of(self, place: Place) -> int:
        """The line of the key, or of the nearest table around it; 0 if it is not in the file."""
        return next((self._keys[place[:n]] for n in range(len(place), 0, -1) if place[:n] in self._keys), 0)

    @cached_property
    def _lines(self) -> list[str]:
        return self.text.split("\n")

    @cached_property
    def _keys(self) -> dict[Place, int]:
        keys: dict[Place, int] = {}
        table: Place = ()
        entries: dict[str, int] = {}
        for number, line in enumerate(self._lines, start=1):
            if header := re.match(rf"\s*(\[\[?)\s*({_DOTTED})\s*\]", line[:1000]):
                first, *rest = _parts(header[2])
                if header[1] == "[[" and not rest:
                    entries[first] = entries.get(first, -1) + 1
                table = (first, entries[first], *rest) if first in entries else (first, *rest)
                keys.setdefault(table, number)
            elif key := re.match(rf"\s*({_DOTTED})\s*=", line[:1000]):
                keys.setdefault((*table, *_parts(key[1])), number)
        return keys


def _parts(dotted: str) -> list[str]:
    return [part.strip("\"'") for part in re.findall(_KEY, dotted)]


def _with_key_quoted(line: str, column: int) -> str | None:
    """TOML wants quotes around a key such as β_h, which modellers have no reason to expect."""
    for word in re.finditer(r"\w+", line):
        is_key = re.match(r"\s*[=\]]", line[word.end() : word.end() + 80])
        if word.start() <= column < word.end() and is_key and not word[0].isascii():
            return f'{line[: word.start()]}"{word[0]}"{line[word.end() :]}'
    return None


def _underlined(line: str, start: int, end: int) -> str:
    first = max(0, start - _SHOWN // 2) if len(line) > _SHOWN else 0
    shown = "".join(c if c.isprintable() else " " for c in line[first : first + _SHOWN])
    return f"    {shown}\n    {' ' * (start - first)}{'^' * max(1, min(end, first + _SHOWN) - start)}"
