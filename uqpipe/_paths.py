"""Paths in text: kept out of results, which get published, and quoted in commands."""

import os
import re
import shlex
import subprocess

_ROOT = r"[A-Za-z]:[\\/]+|\\{2,}" if os.name == "nt" else r"/|[A-Za-z]:\\+"
_START = re.compile(rf"""(?:(?<![^\s'"`(\[{{<>=,:;])|(?<=file://))(?:{_ROOT})(?=[^\s/\\])""")
_ANY_FOLDER = re.compile(r"[^/\\\n]{1,255}[/\\]+")
_PLAIN_FOLDERS = re.compile(r"""(?:[^/\\\s'"]+[/\\]+)*""")
_QUOTED_FOLDERS = re.compile(r"""(?:[^/\\\n'"]+[/\\]+)*""")


def without_folders(text: str) -> str:
    """The text, with each absolute path in it cut down to its last name."""
    parts, done = [], 0
    for start in _START.finditer(text):
        if start.start() >= done and (end := _last_name(text, start)):
            parts.append(text[done : start.start()])
            done = end
    return "".join(parts) + text[done:]


def _last_name(text: str, start: re.Match[str]) -> int | None:
    """Where it begins; None if this is no path, but a unit such as /day or a part of a formula."""
    # Only the disk can tell whether a space or a bracket is in a folder's name or ends the path.
    end = start.end()
    while (step := _ANY_FOLDER.match(text, end)) and os.path.isdir(text[start.start() : step.end()]):  # noqa: PTH112, as Path's can raise
        end = step.end()
    is_quoted = text[: start.start()].endswith(("'", '"'))
    rest = (_QUOTED_FOLDERS if is_quoted else _PLAIN_FOLDERS).match(text, end)
    last = rest.end() if rest else end
    is_file = is_quoted and last > end and re.match(r"[^/\\'\"]*\.\w+['\"]", text[last:])
    return last if end > start.end() or is_file or start[0] != "/" else None


def shell_word(text: object) -> str:
    """Quoted, if need be, for a command that the user may paste."""
    return subprocess.list2cmdline([str(text)]) if os.name == "nt" else shlex.quote(str(text))
