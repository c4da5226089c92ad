"""The questions around a sensitivity analysis: curves, published claims, equilibria, scenarios, sweeps."""

from uqpipe._studies.equilibria import plan_equilibria
from uqpipe._studies.reproduce import plan_reproduce
from uqpipe._studies.scenarios import plan_scenarios
from uqpipe._studies.simulate import plan_simulate
from uqpipe._studies.study import Study, StudyPlan, study_into
from uqpipe._studies.sweep import plan_sweep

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
