"""Writing files so that a reader, or a crash, never finds half of one."""

import contextlib
import hashlib
import os
import secrets
from pathlib import Path

_PARTIAL = ".uqpipe-partial"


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
    """Wait until a file would survive a power cut."""
    with path.open("rb+") as stream:
        os.fsync(stream.fileno())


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
