"""Morris's one-at-a-time trajectories.

They follow no grid, which would skip whole numbers and fall in step with periods.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from uqpipe._inputs.designs.design import Drawn, factors_of, gather, require_samples
from uqpipe._inputs.ranges import Parameter

LEAST_TRAJECTORIES = 4
# In quantiles. A shorter step would make an effect of any size out of a jump in the output.
_SHORTEST_STEP = 0.25


@dataclass(frozen=True)
class Paths:
    """Each parameter's quantile before and after its factor moves, and each factor's turn, by trajectory."""

    before: np.ndarray
    after: np.ndarray
    turns: np.ndarray


@dataclass(frozen=True)
class MorrisDesign(Drawn):
    """A block is a trajectory, which moves each factor once."""

    blocks: int
    factors: dict[str, tuple[str, ...]]
    kind = "morris"

    @property
    def block_rows(self) -> int:
        return len(self.factors) + 1

    def values(self, start: int, stop: int) -> np.ndarray:
        before, after, turns = (
            gather([array].__getitem__, [0, self.blocks], start, stop)[:, None]
            for array in (*self._ends, self.paths.turns)
        )
        has_moved = turns[..., self._owners] < np.arange(self.block_rows)[:, None]
        return np.where(has_moved, after, before).reshape(-1, len(self.parameters))

    @cached_property
    def steps(self) -> np.ndarray:
        """Each factor's move as a share of its range, by trajectory. A group's is their mean size."""
        steps, (before, after) = self.paths.after - self.paths.before, self._ends
        for column, parameter in enumerate(self.parameters):
            if parameter.integer:
                steps[:, column] = (after - before)[:, column] / (parameter.high - parameter.low)
        moves = (steps[:, self._owners == factor] for factor in range(len(self.factors)))
        return np.column_stack(
            [m[:, 0] if m.shape[1] == 1 else np.abs(m).sum(axis=1) / (m != 0).sum(axis=1) for m in moves]
        )

    @cached_property
    def paths(self) -> Paths:
        random = np.random.default_rng(self.seed)
        before, after = np.stack([_move(p, self.blocks, random) for p in self.parameters], axis=2)
        # Switches that always flipped together would hide whatever depends on their being equal. So one
        # member of a group is sure to move, and each other switch moves half the time.
        for factor in range(len(self.factors)):
            members = np.flatnonzero(self._owners == factor)
            sure = random.choice(members, self.blocks)
            for column in members:
                if count_of_values(self.parameters[column]) == 2:
                    stays = (sure != column) & (random.random(self.blocks) < 0.5)
                    after[stays, column] = before[stays, column]
        turns = random.permuted(np.indices((self.blocks, len(self.factors)))[1], axis=1)
        return Paths(before, after, turns)

    @cached_property
    def _ends(self) -> tuple[np.ndarray, np.ndarray]:
        return self.from_quantiles(self.paths.before), self.from_quantiles(self.paths.after)

    @cached_property
    def _owners(self) -> np.ndarray:
        """The position of each parameter's factor."""
        owners = {name: place for place, members in enumerate(self.factors.values()) for name in members}
        return np.array([owners[name] for name in self.names])


def count_of_values(parameter: Parameter) -> float:
    return parameter.high - parameter.low + 1 if parameter.integer else math.inf


def _move(parameter: Parameter, blocks: int, random: np.random.Generator) -> np.ndarray:
    """Evenly spread quantiles, and the same after a random step round the range, whose ends are joined."""
    strata, steps = random.permutation(blocks), random.uniform(_SHORTEST_STEP, 1 - _SHORTEST_STEP, blocks)
    if not parameter.integer:
        before = (strata + random.random(blocks)) / blocks
        return np.array([before, (before + steps) % 1])
    # With equal spacing, no value is passed over unless there are more values than trajectories.
    count = count_of_values(parameter)
    before = np.floor((strata + random.random()) / blocks * count)
    after = (before + np.clip(np.rint(steps * count), 1, count - 1)) % count
    return (np.array([before, after]) + 0.5) / count


def morris_design(parameters: tuple[Parameter, ...], samples: int, seed: int) -> MorrisDesign:
    factors = factors_of(parameters)
    rows = len(factors) + 1
    require_samples(samples, LEAST_TRAJECTORIES * rows, f"Morris trajectories of {rows} evaluations")
    blocks = math.ceil(samples / rows)
    notices = [f"Morris spends the {samples} samples on {blocks} trajectories of {rows} evaluations."]
    notices += [
        f"{p.name} has {count:,.0f} values, so Morris would need {count * rows:,.0f} samples to try each one."
        for p in parameters
        if blocks < (count := count_of_values(p)) < math.inf
    ]
    return MorrisDesign(parameters, seed, tuple(notices), blocks, factors)
