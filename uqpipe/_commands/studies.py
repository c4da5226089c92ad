"""The questions around a sensitivity analysis: curves, published claims, equilibria, scenarios, sweeps."""

from uqpipe._commands.equilibria.plan import plan_equilibria
from uqpipe._commands.plan import Study, StudyPlan, study_into
from uqpipe._commands.reproduce.plan import plan_reproduce
from uqpipe._commands.scenarios.plan import plan_scenarios
from uqpipe._commands.simulate.plan import plan_simulate
from uqpipe._commands.sweep.plan import plan_sweep

__all__ = [
    "Study",
    "StudyPlan",
    "plan_equilibria",
    "plan_reproduce",
    "plan_scenarios",
    "plan_simulate",
    "plan_sweep",
    "study_into",
]
