"""All that a command may ask of a reduction."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from uqpipe._errors import listed
from uqpipe._evaluation.contracts import Team, repeated
from uqpipe._inputs.axis import Axis
from uqpipe._inputs.ranges import Ranges
from uqpipe._inputs.ranges.editing import select
from uqpipe._ode.diagnosis import diagnose
from uqpipe._ode.language.definition import Definition
from uqpipe._ode.language.trial_rows import values_of
from uqpipe._ode.reduction import attraction, kept, orders, verdicts
from uqpipe._ode.reduction.composite import MEASURED, Distances, ErrorEvaluator, composite_of
from uqpipe._ode.reduction.reduced_file import MODEL, TABLE
from uqpipe._ode.reduction.reduction import Reduction, fast_states, reduction_of

_OTHERS = "Name other states as fast, or end [time] before that."
_CURES = {
    attraction.REPELS: f"The fast states would leave it. {_OTHERS}",
    attraction.MEETS: f"Where two branches meet, neither attracts, and the fast states lag behind. {_OTHERS}",
    attraction.ENDS: f"That happens at a fold or a pole, where the fast states jump away. {_OTHERS}",
    attraction.MISSED: "Start them nearer to it under [initial]. One that starts at 0 may stay there.",
}


@dataclass(frozen=True, eq=False)
class Approximation:
    """Make one with `approximation`. `measured` names the middle axis of a table of distances."""

    reduction: Reduction
    ranges: Ranges
    measured = MEASURED
    fates = kept.FATES

    @property
    def fast(self) -> list[str]:
        return [state.value for state in self.reduction.fast]

    @property
    def formulas(self) -> Mapping[str, str]:
        return self.reduction.file.formulas

    @property
    def files(self) -> dict[str, bytes]:
        """The reduced model, its table and its data, by their places in a folder."""
        reduced = self.reduction.reduced
        table = (
            {TABLE: select(self.ranges, reduced.parameters).to_csv().encode()} if reduced.file.ranges else {}
        )
        return {MODEL: reduced.source.text.encode(), **table, **dict(reduced.source.attached)}

    @property
    def notices(self) -> list[str]:
        reduction, notices = self.reduction, []
        if tied := [name for name in self.fast if name not in reduction.asked]:
            notices.append(
                f"A total that never changes ties {listed(tied)} to the fast states, so all are reduced."
            )
        if why := kept.why_no_equilibria(reduction):
            notices.append(f"The model {why}, so its equilibria are not compared.")
        return [*notices, *reduction.file.notices]

    @property
    def may_jump(self) -> bool:
        return self.reduction.may_jump

    @property
    def rewriting(self) -> str:
        return self.reduction.rewriting()

    @property
    def team(self) -> Team:
        return Team((ErrorEvaluator(self.reduction),), ("errors",))

    def at_baseline(self) -> Distances:
        return composite_of(self.reduction).distances(*values_of(repeated(self.ranges.baseline)))

    def curves(self, layer: float) -> pd.DataFrame:
        return composite_of(self.reduction).curves(values_of(repeated(self.ranges.baseline))[0], layer)

    def grid(self, axis: Axis) -> np.ndarray:
        return orders.grid_along(axis, self.ranges.baseline)

    def along(self, axis: Axis) -> orders.Convergence:
        return orders.convergence(self.reduction, self.ranges.baseline, axis.names, self.grid(axis))

    def equilibria(self) -> tuple[list[kept.Counterparts], list[str]]:
        if kept.why_no_equilibria(self.reduction):
            return [], []
        return kept.compared_equilibria(self.reduction, self.ranges.baseline)

    def thresholds(self, probe: Mapping[str, np.ndarray]) -> kept.ComparedR0 | None:
        return kept.compared_thresholds(self.reduction, probe)

    def doubts(self, probe: Mapping[str, np.ndarray]) -> list[str]:
        """Signs that the full model's file does not say what its author meant."""
        return diagnose(self.reduction.full, probe)

    def claims(self, ranges: Ranges) -> tuple[list[tuple[str, str]], int]:
        """The source and quantity of each claim about these fast states, and the number about others."""
        own, others = verdicts.claims_about(self.reduction, ranges.baseline)
        return [claim.label for claim in own.claims], others

    def comparison(self, ranges: Ranges) -> pd.DataFrame:
        own, _ = verdicts.claims_about(self.reduction, ranges.baseline)
        return verdicts.verdicts_on(self.reduction, own, ranges.baseline)


def approximation(full: Definition, name: str, ranges: Ranges, fast: Iterable[str]) -> Approximation:
    """Refuses a quasi-steady state that does not attract at the baseline."""
    reduction = reduction_of(full, name, fast_states(full, fast), tuple(ranges.baseline.items()))
    pull = composite_of(reduction).attraction(*values_of(repeated(ranges.baseline)))
    for fault, details in pull.faults.values():
        others = [state.value for state in reduction.fast[1:]]
        shared = f", with {listed(others)}," if others else ""
        problem = f"has{shared} a quasi-steady state that {fault}, at the baseline: {details}"
        raise reduction.refusal(problem, _CURES[fault])
    return Approximation(reduction, ranges)
