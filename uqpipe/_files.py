"""Writing files so that a reader, or a crash, never finds half of one; and hashes."""

import contextlib
import errno
import hashlib
import json
import os
import secrets
from collections.abc import Iterable
from pathlib import Path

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
