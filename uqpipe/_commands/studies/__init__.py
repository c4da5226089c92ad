"""The questions around a sensitivity analysis: curves, published claims, equilibria, scenarios, sweeps."""

from uqpipe._commands.studies.equilibria import plan_equilibria
from uqpipe._commands.studies.reproduce import plan_reproduce
from uqpipe._commands.studies.scenarios import plan_scenarios
from uqpipe._commands.studies.simulate import plan_simulate
from uqpipe._commands.studies.study import Study, StudyPlan, study_into
from uqpipe._commands.studies.sweep import plan_sweep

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
