"""The table of published and computed values. Each part of a claim is computed once for each setting."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from uqpipe._analysis.methods.local import local_indices
from uqpipe._evaluation.contracts import Batch, Output, Team, repeated
from uqpipe._expressions.numeric import Formula
from uqpipe._inputs.printed import COMPARISON_COLUMNS, VERDICTS
from uqpipe._ode.claims import Claim, Quantity, Term, read_claims
from uqpipe._ode.equilibria import Equilibrium, find_equilibria, threshold_bifurcation
from uqpipe._ode.evaluator import equation_team
from uqpipe._ode.language.definition import Definition

Setting = tuple[tuple[str, float], ...]

# A difference or an elasticity smaller than this share is the solver's error, and has no sign.
_LEAST_CHANGE = 1e-9
_LEAST_SOLVED_ELASTICITY = 1e-7
_CLOSED_FORM = 1e-13


@dataclass(frozen=True)
class Computed:
    """NaN comes with the reason as its `remark`. `ends` are the two values that a difference is between."""

    value: float
    remark: str = ""
    ends: tuple[float, float] | None = None


def compare(name: str, definition: Definition, baseline: Mapping[str, float]) -> pd.DataFrame:
    """A row for each [[published]] entry of the model `name`."""
    read = read_claims(definition, baseline)
    calculate = Calculator(read.definition, baseline)
    rows = []
    for claim in read.claims:
        stated = calculate(claim.stated)
        reading = calculate(claim.reading) if claim.reading else Computed(math.nan)
        agreements = (claim.printed.agrees_with(stated.value), claim.printed.agrees_with(reading.value), True)
        notes = [read.definition.file.caveat, *_notes(claim, stated, reading, baseline)]
        rows.append(
            (
                name,
                *claim.label,
                claim.entry.value,
                float(stated.value),
                float(reading.value),
                VERDICTS[agreements.index(True)],
                " ".join(_sentence(note) for note in notes if note.strip()),
            )
        )
    return pd.DataFrame(rows, columns=list(COMPARISON_COLUMNS))


def _notes(claim: Claim, stated: Computed, reading: Computed, baseline: Mapping[str, float]) -> Iterator[str]:
    yield claim.entry.note
    changes, versus = claim.stated.changes, claim.stated.versus
    if shared := {name: value for name, value in changes.items() if name not in versus}:
        yield f"At {_listed(shared)}"
    if stated.ends:
        before, after = ("undefined" if math.isnan(end) else f"{end:.8g}" for end in stated.ends)
        moved = {name: changes.get(name, baseline[name]) for name in versus}
        yield f"From {before} at {_listed(versus)} to {after} at {_listed(moved)}"
    if stated.remark:
        yield f"{'Undefined' if math.isnan(stated.value) else 'Computed'}: {stated.remark}"
    if claim.reading and (entry := claim.entry.reading):
        further = {name: claim.reading.changes[name] for name in entry.set}
        parts = [entry.quantity, _listed(further)]
        yield f"The reading is inferred, not stated in the paper: {' at '.join(filter(None, parts))}"
        yield entry.why
        if reading.remark and reading.remark != stated.remark:
            yield f"With the reading: {reading.remark}"


def _listed(values: Mapping[str, float]) -> str:
    """Such as `b = p = 0.5, q = 0`."""
    by_value: dict[float, list[str]] = {}
    for name, value in values.items():
        by_value.setdefault(value, []).append(name)
    return ", ".join(f"{' = '.join(names)} = {value:.8g}" for value, names in by_value.items())


def _sentence(text: str) -> str:
    text = " ".join(text.split())
    return text if text.endswith((".", "?", "!")) else f"{text}."


class Calculator:
    def __init__(self, definition: Definition, baseline: Mapping[str, float]) -> None:
        self._definition, self._baseline = definition, baseline
        self._term, self._equilibria = cache(self._new_term), cache(self._search)

    def __call__(self, quantity: Quantity) -> Computed:
        after = self._at(quantity, quantity.changes)
        if not quantity.versus:
            return after
        before = self._at(quantity, {**quantity.changes, **quantity.versus})
        is_same = math.isclose(after.value, before.value, rel_tol=_LEAST_CHANGE)
        change = 0.0 if is_same else after.value - before.value
        return Computed(change, after.remark or before.remark, (before.value, after.value))

    def _at(self, quantity: Quantity, changes: Mapping[str, float]) -> Computed:
        setting = tuple({**self._baseline, **changes}.items())
        terms = {node: self._term(term, setting) for node, term in quantity.terms.items()}
        for term in terms.values():
            if math.isnan(term.value):  # a test such as R0 < 1 would turn it into a plain 0
                return term
        value = Formula([quantity.expression])(
            {node: np.float64(term.value) for node, term in terms.items()}
        )[0]
        if not math.isfinite(value):
            return Computed(math.nan, "the value is not a finite number")
        return Computed(float(value), "; ".join(dict.fromkeys(t.remark for t in terms.values() if t.remark)))

    def _new_term(self, term: Term, setting: Setting) -> Computed:
        values = dict(setting)
        if term.kind == "bifurcation_coefficient":
            found = threshold_bifurcation(self._definition, values)
            if not found.direction:
                return Computed(math.nan, found.note)
            return Computed(found.a, f"{found.direction}, with {found.parameter} moved to {found.value:.6g}")
        if not term.output:
            return self._count(setting, only_stable=term.kind == "stable_endemic_states")
        point = repeated(values)
        held = _Held(equation_team(self._definition, [term.output], point), values)
        if term.kind == "value":
            batch = held(point, precise=True)
            return Computed(batch.values[term.output].item(), batch.reasons.get(term.output, {}).get(0, ""))
        index = local_indices(held, {term.parameter: values[term.parameter]}).indices.iloc[0]
        is_noise = held.outputs[0].rtol > _CLOSED_FORM and abs(index["value"]) < _LEAST_SOLVED_ELASTICITY
        return Computed(0.0 if is_noise else float(index["value"]), index["note"])

    def _count(self, setting: Setting, *, only_stable: bool) -> Computed:
        endemic = [each for each in self._equilibria(setting) if each.kind == "endemic"]
        if any(each.in_continuum for each in endemic):
            return Computed(math.nan, "the endemic equilibria form a continuum")
        if only_stable and any(each.stability not in ("stable", "unstable") for each in endemic):
            return Computed(math.nan, "the eigenvalues do not decide the stability of an endemic equilibrium")
        count = sum(each.stability == "stable" or not only_stable for each in endemic)
        return Computed(count, "by a numerical search, which is not a proof")

    def _search(self, setting: Setting) -> tuple[Equilibrium, ...]:
        return find_equilibria(self._definition, dict(setting)).equilibria


@dataclass(frozen=True)
class _Held:
    """An evaluator whose parameters stay at `values` unless they are given."""

    team: Team
    values: Mapping[str, float]
    threaded = True

    @property
    def outputs(self) -> tuple[Output, ...]:
        return self.team.outputs

    def __call__(self, inputs: Mapping[str, np.ndarray], *, precise: bool = False) -> Batch:
        rows = len(next(iter(inputs.values()), [0]))
        return self.team(repeated(self.values, rows) | dict(inputs), precise=precise)
