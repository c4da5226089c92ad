"""From parameters to designs: the rows at which a model is evaluated."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

from uqpipe._errors import InputError
from uqpipe._inputs.designs.design import Design, data_design, latin_design
from uqpipe._inputs.designs.efast import fourier_design
from uqpipe._inputs.designs.first_edition import grid_design, unpaired_curves
from uqpipe._inputs.designs.morris import morris_design
from uqpipe._inputs.designs.sobol import SobolDesign, single_scramble, sobol_design
from uqpipe._inputs.ranges import Parameter

__all__ = ["DESIGNS", "EDITION", "PLAIN_SAMPLES", "Design", "data_design", "design_title", "make_design"]

# Raised whenever the same settings come to give other rows, so that designs which are out can still return.
EDITION = 3
_Draw = Callable[[tuple[Parameter, ...], int, int], Design]


@dataclass(frozen=True)
class DesignKind:
    """`draw` takes the varied parameters, the count of samples and the seed. A table of data has none."""

    title: str
    draw: _Draw | None
    # What was drawn instead before the edition `since`.
    earlier: _Draw | None = None
    since: int = 1
    # The first row of each block is a plain sample of the parameters' distributions.
    plain: bool = False
    # An output's values are too many to keep whole after reading.
    streamed: bool = False
    # The editions in which SALib drew it.
    by_salib: Collection[int] = ()
    # What its blocks are called on an axis.
    blocks: str = "Samples"


DESIGNS = {
    "lhs": DesignKind("Latin hypercube", latin_design, plain=True, by_salib=range(1, EDITION + 1)),
    "data": DesignKind("Table of data", None, plain=True),
    "sobol": DesignKind(
        "Sobol design",
        sobol_design,
        single_scramble,
        since=3,
        plain=True,
        streamed=True,
        by_salib=range(3, EDITION + 1),
        blocks="Base samples",
    ),
    "morris": DesignKind("Morris design", morris_design, grid_design, since=2, by_salib=[1]),
    "efast": DesignKind(
        "eFAST design", fourier_design, unpaired_curves, since=2, streamed=True, by_salib=[1]
    ),
}
# Best first.
PLAIN_SAMPLES = tuple(name for name, kind in DESIGNS.items() if kind.plain)


def design_title(kind: str) -> str:
    """A study's design, such as a sweep, goes by its own name."""
    return DESIGNS[kind].title if kind in DESIGNS else kind.capitalize()


def make_design(
    kind: str,
    parameters: Sequence[Parameter],
    *,
    samples: int,
    seed: int,
    second_order: bool = False,
    edition: int = EDITION,
) -> Design:
    """A design over the parameters that are not fixed. Nothing is drawn until its values are asked for.

    `second_order` adds the rows for indices of pairs to a Sobol design; other kinds ignore it.
    """
    varied = tuple(parameter for parameter in parameters if not parameter.fixed)
    if not varied:
        raise InputError("Every parameter is fixed, so there is nothing to sample. Give one a range.")
    if seed < 0:
        raise InputError(f"The seed is {seed}. Give a whole number from 0 up.")
    draw = DESIGNS[kind].earlier if edition < DESIGNS[kind].since else DESIGNS[kind].draw
    assert draw
    # SALib refuses NumPy's integers.
    design = draw(varied, int(samples), int(seed))
    if second_order and isinstance(design, SobolDesign) and len(design.factors) > 1:
        return replace(design, second_order=True)
    return design
