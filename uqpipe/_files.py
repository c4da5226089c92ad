"""Writing files so that a reader, or a crash, never finds half of one."""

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
    finally:
        partial.unlink(missing_ok=True)


def is_partial(path: Path) -> bool:
    """Whether a file is the remains of a write that was killed."""
    return path.name.endswith(_PARTIAL)
