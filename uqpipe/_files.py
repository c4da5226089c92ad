"""Files and paths: writes that a crash never leaves half done, hashes, and paths in text."""

import contextlib
import errno
import hashlib
import json
import os
import re
import secrets
import shlex
import subprocess
from collections.abc import Iterable
from pathlib import Path

# Windows keeps these names, whatever follows a dot.
DEVICE = re.compile(r"con|prn|aux|nul|(?:com|lpt)\d", re.IGNORECASE)
_PARTIAL = ".uqpipe-partial"
# How file systems say that they do not have an operation.
UNSUPPORTED = (errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL)


def write_atomically(path: Path, content: bytes | memoryview | str) -> None:
    """Replace `path` in one move. Text is written as UTF-8 with \\n newlines."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{secrets.token_hex(6)}{_PARTIAL}")
    try:
        partial.write_bytes(content.encode() if isinstance(content, str) else content)
        partial.replace(path)
    except OSError as error:
        # A full disk names no file, and other errors name one that the user has never heard of.
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def flush_to_disk(path: Path) -> None:
    """Wait until a file would survive a power cut, if its file system can say."""
    with path.open("rb+") as stream:
        try:
            os.fsync(stream.fileno())
        except OSError as error:
            if error.errno not in UNSUPPORTED:
                raise OSError(error.errno, error.strerror, str(path)) from None


def remove_within(folder: Path, files: Iterable[Path]) -> None:
    """Delete those of `files` that are inside `folder`, and the subfolders that this empties."""
    top = folder.resolve()
    for file in files:
        if file.is_file() and file.parent.resolve().is_relative_to(top):
            file.unlink()
            with contextlib.suppress(OSError):
                if file.parent.resolve() != top:
                    file.parent.rmdir()


def is_partial(path: Path) -> bool:
    """Whether a file is the remains of a write that was killed."""
    return path.name.endswith(_PARTIAL)


def checksum(path: Path) -> str | None:
    """The SHA-256 of a regular file; None if there is none to read."""
    with contextlib.suppress(OSError, ValueError):
        if path.is_file():
            with path.open("rb") as stream:
                return hashlib.file_digest(stream, "sha256").hexdigest()
    return None


def digest(*parts: object) -> str:
    """A hash of plain data that is the same in every process."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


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
