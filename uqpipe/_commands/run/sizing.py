"""How far each output is sampled: to the precision that was asked for, or to the default one within a cap."""

from dataclasses import dataclass

import numpy as np

from uqpipe._analysis.examiner import Examiner
from uqpipe._analysis.methods import METHODS
from uqpipe._commands.run.options import Options
from uqpipe._errors import listed
from uqpipe._evaluation.contracts import Output
from uqpipe._evaluation.store import Store
from uqpipe._inputs.designs import Design

# The cap on one output in one design, in solutions of a small model.
MOST_WORK = 1_000_000
# An output goes beyond this share of the cap only if it is near enough to the target to reach it.
_FREE_SHARE = 1 / 8


@dataclass(frozen=True)
class Sizing:
    """`goal` is the half-width to reach. Without one, the designs stay as they are."""

    options: Options

    @property
    def goal(self) -> float | None:
        return self.options.precision or self.options.target

    def short(self, examiner: Examiner, kind: str, store: Store) -> dict[Output, float]:
        """The outputs that are held to the goal and miss it, each with its widest half-width."""
        if not self.goal or not self._label(kind):
            return {}
        held = [output for output in store.outputs if self.options.precision or output.times is None]
        return {output: width for output in held if (width := examiner.half_width(kind, output)) > self.goal}

    def going_on(self, store: Store, short: dict[Output, float]) -> list[str]:
        """The outputs for which the design is to be doubled."""
        if 2 * store.design.blocks > self.options.max_samples:
            return []
        if self.options.precision:
            return [output.name for output in store.outputs] if short else []
        return [o.name for o in store.growing if o in short and self._is_worth(store.design, o, short[o])]

    def _is_worth(self, design: Design, output: Output, width: float) -> bool:
        assert self.goal
        rows = len(np.unique(design.twins(design.names if output.reach is None else output.reach)))
        affordable = MOST_WORK / (rows * output.cost)
        # An interval narrows with the root of the sample, or somewhat faster; and its width is an estimate.
        needed = design.blocks * (width / self.goal) ** 2 / 2
        is_in_reach = needed <= min(affordable, self.options.max_samples)
        return 2 * design.blocks <= affordable * (1 if is_in_reach else _FREE_SHARE)

    def warning(self, store: Store, short: dict[Output, float]) -> str:
        label, options = self._label(store.design.kind), self.options
        if options.precision:
            width = max(short.values())
            found = f"the widest {label} interval is ±{width:.2g}"
            return (
                f"The precision of {options.precision:g} was not reached: at {store.design.blocks:,} samples "
                f"{found if width < np.inf else f'some {label} indices have no interval'}, and the cap is "
                f"{options.max_samples:,}. Raise --max-samples, or leave out the outputs that hold it back."
            )
        details = [
            f"{output.name} ({f'±{width:.3f}' if width < np.inf else 'no interval'} at "
            f"{store.design_of(output.name).blocks:,} samples)"
            for output, width in short.items()
        ]
        return (
            f"The {label} indices of {listed(details)} fall short of ±{self.goal:g}, which is beyond the "
            f"cap on work. To go on, give --precision {self.goal:g}, and name such outputs with --outputs."
        )

    def _label(self, kind: str) -> str:
        """That of the method which is refined by doubling this kind of design, if any is."""
        methods = map(METHODS.__getitem__, self.options.methods)
        return next((method.label for method in methods if method.refinable and method.design == kind), "")
