"""Whether the files in a results folder are still those that its run wrote."""

import codecs
import hashlib
from collections.abc import Iterable
from pathlib import Path

from uqpipe._files import checksum
from uqpipe._results.ledger import read_ledger
from uqpipe._results.record import RECORD, Record

_TEXTS = (".csv", ".toml", ".py", ".tex", ".bib", ".html", ".json")


def known_checksums(folder: Path, record: Record) -> dict[str, str]:
    """Those in run.json. An early one has none, and then the ledger's count, if it is that run's ledger."""
    if record.checksums:
        return record.checksums
    ledger = read_ledger(folder).checksums
    if not _matches(folder / RECORD, ledger.get(RECORD, ())):
        return {}
    # After a run that broke off while it moved its files, a name has several.
    return {
        name: next((each for each in sums[1:] if _matches(folder / name, [each])), sums[0])
        for name, sums in ledger.items()
        if sums and name in record.files
    }


def altered(folder: Path, record: Record, names: Iterable[str]) -> list[str]:
    """Those of the run's files among `names` that are there, but not as it wrote them."""
    known = known_checksums(folder, record)
    return [
        name
        for name in names
        if name in record.files and (folder / name).is_file()
        if (not _matches(folder / name, [known[name]]) if name in known else _is_cut(folder / name))
    ]


def _matches(path: Path, checksums: Iterable[str]) -> bool:
    """Git and editors change line ends and add a byte-order mark, which alters no value."""
    wanted, found = set(checksums), checksum(path)
    if found in wanted or found is None or path.suffix not in _TEXTS:
        return found in wanted
    content = path.read_bytes().removeprefix(codecs.BOM_UTF8).replace(b"\r\n", b"\n")
    return hashlib.sha256(content).hexdigest() in wanted


def _is_cut(path: Path) -> bool:
    """All that can be told with no checksum."""
    return path.suffix == ".csv" and not path.read_bytes().endswith(b"\n")
