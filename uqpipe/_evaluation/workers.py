"""Where chunks are evaluated: threads, processes or a Dask cluster, all through joblib."""

from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from dataclasses import dataclass

import joblib

from uqpipe._errors import InputError, RunError


@dataclass(frozen=True)
class Workers:
    """`jobs` is a count of local workers, where None or -1 is one for each core."""

    jobs: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.jobs is not None and (
            not hasattr(self.jobs, "__index__") or self.jobs == 0 or self.jobs < -1
        ):
            raise InputError(f"jobs is {self.jobs!r}. Give a whole number from 1 up, or -1 for every core.")

    @contextmanager
    def pool(self, *, threaded: bool) -> Iterator[tuple[joblib.Parallel, int]]:
        """A Parallel that yields results as they come, and how many tasks it runs at once."""
        cores = joblib.cpu_count()
        count = cores if self.jobs in (None, -1) else min(int(self.jobs or 1), 8 * cores)
        backend = "threading" if threaded else "loky"
        try:
            options = {"return_as": "generator_unordered", "batch_size": 1, "max_nbytes": None}
            with joblib.Parallel(count, backend, **options) as parallel:
                yield parallel, count
        except BrokenExecutor:
            raise RunError(
                "A worker process died: the model may have crashed it or run out of memory. "
                "Finished evaluations in the results folder are kept, and the same command resumes from them."
            ) from None
