"""Inputs of a table that vary together, which the methods do not expect."""

from dataclasses import dataclass

import numpy as np

from uqpipe._analysis.cautions import listed
from uqpipe._analysis.inputs import Inputs

# The chance that a table of independent inputs is taken for dependent, whatever its size.
_FALSE_ALARM = 1e-4
# A weaker correlation moves no index by as much as its noise floor.
_LEAST_CORRELATION = 0.05
_MOST_ROWS = 32_768


@dataclass(frozen=True)
class Dependence:
    """The pairs of inputs that vary together, the strongest first."""

    pairs: tuple[tuple[str, str], ...]

    @property
    def names(self) -> set[str]:
        return {name for pair in self.pairs for name in pair}

    @property
    def sentence(self) -> str:
        return (
            f"Some inputs are correlated: {listed([' with '.join(pair) for pair in self.pairs])}. PAWN and "
            "delta credit an input with the effects of its correlates, even if it has none of its own. PRCC "
            "allows for monotone trends only. To tell them apart, sample them independently."
        )


def untied(values: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Ranks from 0, with ties broken at random. Broken by position, they would echo a table's sorting."""
    return np.lexsort((random.random(len(values)), values)).argsort()


def dependence(inputs: Inputs) -> Dependence:
    """None is sought in a design that was drawn, whose inputs are independent by construction."""
    if inputs.design.kind != "data":
        return Dependence(())
    return inputs.shared("dependence", lambda: _dependence(inputs))


def _dependence(inputs: Inputs) -> Dependence:
    from scipy.special import ndtri

    random, names = inputs.random("dependence"), inputs.design.names
    values = inputs.values[random.permutation(inputs.design.blocks)[:_MOST_ROWS]]
    count, (i, j) = len(values), np.triu_indices(len(names), 1)
    if count < 3 or not len(i):
        return Dependence(())
    # Without ties the test holds for inputs with rare values too. The folded ranks show a U or a funnel.
    ranks = np.array([untied(column, random) for column in values.T])
    correlations = np.corrcoef(np.vstack([ranks, np.abs(2 * ranks - (count - 1))]))
    strength = np.abs(correlations).reshape(2, len(names), 2, len(names)).max(axis=(0, 2))[i, j]
    # A correlation of ranks has the variance 1/(n - 1), and tails thinner than the normal's.
    by_chance = -ndtri(_FALSE_ALARM / (8 * len(i))) / np.sqrt(count - 1)
    found = np.flatnonzero(strength > max(_LEAST_CORRELATION, by_chance))
    found = found[np.argsort(-strength[found].round(9), kind="stable")]
    return Dependence(tuple((names[i[pair]], names[j[pair]]) for pair in found))
