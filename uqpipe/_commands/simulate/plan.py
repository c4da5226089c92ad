"""Solves once for the table, and once more for the figure."""

from typing import Any

from uqpipe._commands.plan import Finished, Plan, Work, plan_for
from uqpipe._commands.setup import Setup, with_curves

# The table's own times may step over a peak.
_DRAWN_POINTS = 2_001


def plan_simulate(setup: Setup, **options: Any) -> Plan[Any]:
    simulation = with_curves(setup.model).simulation(setup.ranges, **options)
    times, names, tolerance = simulation.times, list(simulation.columns), simulation.tolerance
    is_even = options.get("times") is None

    def compute(plan: Plan[Any], work: Work) -> Finished:
        simulated = simulation.run()
        span = f"from {times.min():.6g} to {times.max():.6g} {setup.model.record.time_unit}".rstrip()
        is_fine = is_even and len(times) >= _DRAWN_POINTS
        return plan.finished(
            {"trajectory": simulated.table},
            frames={} if is_fine else {"curves": simulation.finely(max(_DRAWN_POINTS, len(times)))},
            warnings=simulated.warnings,
            withheld=() if simulated.whole else names,
            summary=[f"The table has {len(times):,} time{'s' * (len(times) > 1)}, {span}."],
        )

    grid = {"end": float(times[-1]), "points": len(times)} if is_even else {"times": times.tolist()}
    settings = grid | {"columns": names, "rtol": tolerance.rtol, "atol": tolerance.atol}
    return plan_for("simulate", [setup], settings, compute, columns={"trajectory": names})
