"""From a run's data to a page, figures and LaTeX. Importing this package loads no matplotlib."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from uqpipe._results.data import ResultData

__all__ = ["write_report"]


def write_report(data: "ResultData", folder: Path, jobs: int | None, shown: Callable[..., Any]) -> None:
    """Write report.html, figures/ and latex/ in `folder`, drawing on `jobs` cores. Nothing is evaluated."""
    from uqpipe._report.report import write_files
    from uqpipe._report.style import figure_style, save_figure

    if "indices" in data.tables:
        write_files(data, folder, jobs)
    for name, draw in (shown("drawings", data) or {}).items():
        with figure_style():
            save_figure(draw(), folder, name)
