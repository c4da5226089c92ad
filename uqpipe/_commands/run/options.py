"""The settings that decide a run's numbers."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from uqpipe import _limits
from uqpipe._analysis.methods import METHODS, method_named
from uqpipe._analysis.methods.sobol import SOBOL
from uqpipe._commands.declaring import MAX_SAMPLES, SAMPLES
from uqpipe._errors import InputError, listed
from uqpipe._inputs.arguments import names_in, whole_number
from uqpipe._inputs.designs import EDITION, PLAIN_SAMPLES, Design, make_design
from uqpipe._inputs.ranges import Ranges


@dataclass(frozen=True)
class Options:
    """Make one with `checked_options`.

    With `precision`, designs are doubled up to `max_samples`. With a `target` instead, they are doubled only
    for the scalar outputs that miss it, and within a cap on work too.
    """

    methods: tuple[str, ...]
    samples: int
    seed: int
    second_order: bool
    allow_failures: bool
    precision: float | None
    max_samples: int
    edition: int = EDITION
    target: float | None = None

    def designs(self, ranges: Ranges) -> dict[str, Design]:
        kinds = [kind for name in self.methods if (kind := METHODS[name].design)]
        if kinds and set(kinds).isdisjoint(PLAIN_SAMPLES):
            kinds.insert(0, "lhs")  # the uncertainty summary needs a plain sample
        return {
            kind: make_design(
                kind,
                ranges.varied,
                samples=self.samples,
                seed=self.seed,
                second_order=self.second_order,
                edition=self.edition,
            )
            for kind in dict.fromkeys(kinds)
        }


def checked_options(
    methods: str | Iterable[str],
    *,
    samples: Any = SAMPLES,
    seed: Any = 0,
    second_order: bool = False,
    allow_failures: bool = False,
    precision: float | None = None,
    max_samples: Any = MAX_SAMPLES,
    target: float | None = None,
) -> Options:
    """The `target` holds only without a precision, and for methods that can be refined."""
    names = tuple(dict.fromkeys(name.lower() for name in names_in(methods) or ()))
    chosen = [method_named(name) for name in names or [""]]
    is_refinable = any(method.refinable for method in chosen)
    if precision is not None and not 0 < precision < 1:
        raise InputError(f"The precision is {precision}. Give the half-width of an interval, such as 0.01.")
    if precision is not None and not is_refinable:
        refinable = listed([name for name, method in METHODS.items() if method.refinable])
        raise InputError(f"A precision applies to {refinable}. Add one of them to the methods.")
    if second_order and SOBOL.name not in names:
        raise InputError("Second-order indices are Sobol indices. Add sobol to the methods.")
    return Options(
        names,
        whole_number("samples", samples, 1, _limits.SAMPLES),
        whole_number("seed", seed, 0, 2**63 - 1),
        bool(second_order),
        bool(allow_failures),
        None if precision is None else float(precision),
        whole_number("max_samples", max_samples, 1, _limits.SAMPLES),
        target=target if is_refinable and precision is None else None,
    )
