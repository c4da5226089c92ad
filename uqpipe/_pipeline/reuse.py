"""When stored evaluations may be used again."""

import platform
from collections.abc import Collection

from uqpipe._evaluation.equations import EquationEvaluator
from uqpipe._evaluation.store import Store
from uqpipe._evaluation.team import Team
from uqpipe._functions.evaluator import FunctionEvaluator
from uqpipe._results.folder import EVALUATIONS
from uqpipe._results.record import digest, versions
from uqpipe._setup import Setup
from uqpipe._solver.jit import processor


def evaluations_place(kind: str, settings: object, setup: Setup, team: Team) -> str:
    """The folder of a design's evaluations, named by all that could change a bit of them."""
    # Unlike a function's code, its values for one row change with a data file that it reads.
    witnesses = [part.witness for part in team.parts if isinstance(part, FunctionEvaluator)]
    values = [table.tolist() for witness in witnesses if witness for table in witness.values.values()]
    machine = [platform.machine(), *processor(), versions()]
    key = digest(setup.hashes, settings, team.order, solver_record(team), values, machine)
    return f"{EVALUATIONS}/{kind}-{key[:16]}"


def solver_record(team: Team) -> dict[str, object]:
    """How trajectories are solved; empty if none is."""
    parts = [part for part in team.parts if isinstance(part, EquationEvaluator) and part.trajectories]
    if not parts:
        return {}
    tolerance = max((part.tolerance for part in parts), key=lambda each: each.rtol)
    fallback = "LSODA" if any(part.retry for part in parts) else None
    record = {"method": "Rodas5P", "fallback": fallback, "rtol": tolerance.rtol, "atol": tolerance.atol}
    is_explicit = any(part.trajectories and part.trajectories.is_explicit for part in parts)
    return record | {"non_stiff": "Dormand-Prince"} if is_explicit else dict(record)


def reuse_notices(stores: Collection[Store]) -> list[str]:
    notices = []
    if reused := sum(store.rows - sum(map(len, store.gaps())) for store in stores):
        notices.append(f"{reused:,} evaluations were already in the folder, and are reused.")
    if damaged := sum(store.damaged for store in stores):
        notices.append(
            f"{damaged} damaged file(s) of evaluations were found, and those rows evaluated again."
        )
    return notices
