"""The methods, by the names that users give."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import MappingProxyType

from uqpipe._analysis.estimate import Estimation
from uqpipe._analysis.methods.delta import delta
from uqpipe._analysis.methods.efast import efast
from uqpipe._analysis.methods.given_data import LEAST_ROWS
from uqpipe._analysis.methods.morris import morris
from uqpipe._analysis.methods.pawn import pawn
from uqpipe._analysis.methods.prcc import SPARE_ROWS, prcc
from uqpipe._analysis.methods.sobol import sobol
from uqpipe._analysis.responses import Responses


@dataclass(frozen=True)
class Method:
    """The kind of design that a method needs, whether any table will do instead, and its estimator.

    Local indices have neither design nor estimator: they come from `local_indices`. `least_rows` gives
    the rows that a table needs, from its count of inputs.
    """

    design: str | None
    on_data: bool
    estimator: Callable[[Responses], Estimation] | None
    least_rows: Callable[[int], int] = lambda _: LEAST_ROWS


METHODS: Mapping[str, Method] = MappingProxyType(
    {
        "local": Method(None, False, None),
        "prcc": Method("lhs", True, prcc, lambda inputs: inputs + SPARE_ROWS),
        "sobol": Method("sobol", False, sobol),
        "morris": Method("morris", False, morris),
        "efast": Method("efast", False, efast),
        "pawn": Method("lhs", True, pawn),
        "delta": Method("lhs", True, delta),
    }
)
