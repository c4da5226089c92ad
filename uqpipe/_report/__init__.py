"""From a run's data to a page, figures and LaTeX. Importing this package loads no matplotlib."""

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from uqpipe._results.run_data import RunData

__all__ = ["write_report"]


def write_report(data: "RunData", folder: Path, jobs: int | None = 1) -> None:
    """Write report.html, figures/ and latex/ in `folder`, drawing on `jobs` cores. Nothing is evaluated."""
    from uqpipe._report.report import write_files

    write_files(data, folder, jobs)
