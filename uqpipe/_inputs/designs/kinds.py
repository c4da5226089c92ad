"""The kinds of design, by name."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from uqpipe._errors import InputError
from uqpipe._inputs.designs.design import Design
from uqpipe._inputs.designs.efast import fourier_design
from uqpipe._inputs.designs.first_edition import grid_design, unpaired_curves
from uqpipe._inputs.designs.lhs import latin_design
from uqpipe._inputs.designs.morris import morris_design
from uqpipe._inputs.designs.sobol import SobolDesign, sobol_design
from uqpipe._inputs.ranges import Parameter

_Kinds = dict[str, Callable[[tuple[Parameter, ...], int, int], Design]]
_KINDS: _Kinds = {
    "lhs": latin_design,
    "sobol": sobol_design,
    "morris": morris_design,
    "efast": fourier_design,
}
# Raised whenever the same settings come to give other rows, so that designs which are out can still return.
EDITION = 2
_EDITIONS: dict[int, _Kinds] = {
    1: {**_KINDS, "morris": grid_design, "efast": unpaired_curves},
    EDITION: _KINDS,
}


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
    # SALib refuses NumPy's integers.
    design = _EDITIONS[edition][kind](varied, int(samples), int(seed))
    if second_order and isinstance(design, SobolDesign) and len(design.factors) > 1:
        return replace(design, second_order=True)
    return design
