"""The [[published]] entries that are about strategies."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from uqpipe._errors import InputError
from uqpipe._inputs.printed import COMPARISON_COLUMNS
from uqpipe._ode.claims import check_printed, verdict_row
from uqpipe._ode.control.strategies import Strategies
from uqpipe._ode.language.control import GOALS, unfit
from uqpipe._ode.language.definition import Definition
from uqpipe._ode.language.schema import Published
from uqpipe._toml import Place

# A smaller difference between two strategies is within their errors, and has no sign.
_LEAST_CHANGE = 1e-5


@dataclass(frozen=True)
class StrategyClaim:
    """The `output` under the first of its strategies, less that under any second."""

    entry: Published
    output: str
    strategies: tuple[str, ...]

    @property
    def label(self) -> tuple[str, str]:
        return self.entry.source, f"{self.entry.quantity} under {', less that under '.join(self.strategies)}"


def read_claims(definition: Definition, strategies: Strategies) -> tuple[Definition, list[StrategyClaim]]:
    """Also the definition, with an output for each of their quantities."""
    source, claims = definition.source, []
    extra: dict[str, tuple[str, Place, str]] = {}
    for place, entry in definition.file.claims("control"):
        check_printed(source, place, entry)
        if odd := sorted(entry.model_fields_set & {"set", "versus", "reading", "fast"}):
            cure = "A claim about a strategy is at the baseline. Compare it with another by `against`."
            raise source.error((*place, odd[0]), "cannot stand beside `strategy`", cure)
        if not entry.strategy:
            raise source.error((*place, "against"), "has no `strategy` beside it", "Say what is compared.")
        try:
            names = tuple(strategies.name(strategies.read(x)) for x in (entry.strategy, entry.against) if x)
        except InputError as error:
            raise source.error(place, "has no such strategy", str(error)) from None
        text = entry.quantity.strip()
        output = text if text in definition.outputs else GOALS.get(text, "")
        if output not in definition.outputs:
            output, *_ = extra.setdefault(
                text, (f"published.{len(extra)}", (*place, "quantity"), entry.quantity)
            )
        claims.append(StrategyClaim(entry, output, names))
    extended = definition.with_outputs(tuple(extra.values())) if extra else definition
    for name, place, _ in extra.values():
        if fault := unfit(extended.outputs[name], extended.reader, extended.bounds):
            raise source.error(place, *fault)
    return extended, claims


def compare(
    model: str, caveat: str, claims: list[StrategyClaim], values: Mapping[str, Mapping[str, float]]
) -> pd.DataFrame:
    """`values` has each strategy's outputs. A claim about any other strategy is left out."""
    rows = []
    for claim in claims:
        if values.keys() >= set(claim.strategies):
            value, *others = (values[name][claim.output] for name in claim.strategies)
            notes = [caveat, claim.entry.note]
            for other in others:
                notes.append(f"It is {value:.6g} against {other:.6g}")
                value = 0.0 if math.isclose(value, other, rel_tol=_LEAST_CHANGE) else value - other
            rows.append(verdict_row(model, claim.label, claim.entry, value, notes))
    return pd.DataFrame(rows, columns=list(COMPARISON_COLUMNS))
