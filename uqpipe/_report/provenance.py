"""What a reader needs to repeat a run."""

from collections.abc import Mapping

from uqpipe._inputs.designs import design_title
from uqpipe._results.record import Record


def provenance(record: Record) -> dict[str, str]:
    designs = {
        design_title(kind): f"{design.rows:,} rows, {design.failed:,} failed"
        + f", {design.retried:,} solved again by the fallback" * bool(design.retried)
        for kind, design in record.counts.items()
    }
    entries = {
        "Command": f"uqpipe {record.command}",
        "Run at": record.created.replace("T", " ").replace("+00:00", " UTC"),
        "Settings": _pairs(record.settings, " = "),
        **designs,
        "Solver": _pairs(record.solver, " = "),
        "Versions": _pairs(record.versions, " "),
        **{f"Hash of {name}": digest for name, digest in record.hashes.items()},
    }
    return {title: text for title, text in entries.items() if text}


def _pairs(values: Mapping[str, object], joint: str) -> str:
    shown = {name: ", ".join(value) if isinstance(value, list) else value for name, value in values.items()}
    return "; ".join(f"{name}{joint}{value}" for name, value in shown.items() if value is not None)
