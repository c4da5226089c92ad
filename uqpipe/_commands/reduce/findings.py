"""What the tables of a reduction say, in sentences."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from uqpipe._errors import listed
from uqpipe._inputs.printed import verdicts

if TYPE_CHECKING:
    from uqpipe._ode.model import Approximation

# An error of this share of a state's largest value is large.
_LARGE = 0.1
# Two values of R0 this close are the same, and a threshold is kept, as far as a periodic R0 is known.
_SAME_R0 = 1e-5
# With an order nearer to 0 than this, the error does not vanish in the limit.
_LEVEL = 0.2
_CHANGES = {
    "kept": "kept",
    "stability changed": "with another stability",
    "moved": "moved",
    "lost": "lost with another branch of the fast states",
    "found in one": "that the search found in only one of the models",
}


class ReductionFindings:
    def __init__(self, found: Approximation, tables: Mapping[str, pd.DataFrame]) -> None:
        self._found, self._tables = found, tables
        self.summary: list[str] = []
        self.warnings: list[str] = []
        self.notices: list[str] = []

    def of_errors(self, pull: float, unit: str) -> None:
        found, errors = self._found, self._tables["errors"]
        worst, names = errors.loc[errors["relative"].idxmax()], listed(found.fast)
        self.summary += [
            f"reduced.toml holds {names} at the quasi-steady state. At the baseline that attracts all along "
            f"the solution, with a time constant of at most {f'{1 / pull:.3g} {unit}'.strip()}.",
            f"For its size, {worst.state} has the largest error: {worst.baseline:.3g}, or "
            f"{_percent(worst.relative)} of its largest value.",
        ]
        large, slow = errors[errors["relative"] > _LARGE], errors[errors["speed"] == "slow"]
        size = f"the error in {worst.state} is {_percent(worst.relative)} of its largest value"
        if len(large) and found.may_jump and (large["speed"] == "fast").all():
            self.warnings.append(
                f"At the baseline, {size}. Either {names} is not fast, or an event or a switch makes the "
                "quasi-steady state jump. Each jump starts a new layer, and the composite has only the "
                f"first. In the slow states the error is at most {_percent(slow['relative'].max())}."
            )
        elif len(large):
            are = "are" if len(found.fast) > 1 else "is"
            cure = (
                found.rewriting
                or f"So {names} {are} not fast enough for the reduced model to stand for the full one."
            )
            self.warnings.append(f"The reduction is poor: at the baseline, {size}. {cure}")
        elif (shares := errors["relative_q975"]).max() > _LARGE:
            self.warnings.append(
                f"The reduction is poor in part of the ranges: in 2.5% of the samples, the error in "
                f"{errors['state'][shares.idxmax()]} is over {_percent(shares.max())} of its largest value."
            )

    def of_order(self, is_rising: bool) -> None:
        table, errors = self._tables["convergence"], self._tables["errors"].dropna(subset="order")
        if not len(table):
            return
        name, failed = table["parameter"].iloc[0], table[table["note"] != ""].drop_duplicates("value")
        if len(failed):
            values = listed([f"{value:.4g}" for value in failed["value"]])
            self.warnings.append(f"There is no error to give at {name} = {values}: {failed['note'].iloc[0]}.")
        if not len(errors):
            self.summary.append(f"Too few values of {name} give an error above 0 to show its order.")
            return
        low, high = (f"{x:z.2f}" for x in (errors["order"].min(), errors["order"].max()))
        limit = f"{name} {'grows' if is_rising else 'falls'}"
        orders = low if low == high else f"{low} to {high}"
        self.summary.append(f"As {limit}, the error is of order {orders} in {name}.")
        if level := list(errors["state"][errors["order"] * (-1 if is_rising else 1) < _LEVEL]):
            cure = self._found.rewriting or f"{name} alone may not be what makes the fast states fast."
            is_jump = self._found.may_jump and set(level) <= set(self._found.fast)
            cure *= not (is_jump or any(cure in text for text in self.warnings))
            self.warnings.append(f"The error in {listed(level)} hardly falls as {limit}. {cure}".strip())

    def of_equilibria(self) -> None:
        table = self._tables["equilibria"]
        counts = Counter(table["fate"])
        if not len(table):
            return
        if counts["kept"] == len(table):
            few = {1: "The one equilibrium is", 2: "Both equilibria are"}
            which = few.get(len(table), f"All {len(table)} equilibria are")
            self.summary.append(f"{which} kept, with the same stability.")
            return
        changes = listed([f"{counts[fate]} {words}" for fate, words in _CHANGES.items() if counts[fate]])
        self.summary.append(f"Equilibria: {changes}.")
        differs = (table["full"] == "stable") != (table["reduced"] == "stable")
        if differs[table["fate"] != "found in one"].any() or (table["shift"] > _LARGE).any():
            self.warnings.append(
                "The reduced model does not have the full one's stable equilibria, so it may differ in the "
                "long run. equilibria.csv compares them."
            )

    def of_threshold(self, full: np.ndarray, reduced: np.ndarray) -> None:
        known, point = np.isfinite(full), self._tables["threshold"].iloc[-1]
        if not known[0]:
            return
        if np.isnan(reduced[0]):
            self.warnings.append(
                "R0 of the reduced model is undefined at the baseline; `uqpipe check` says why."
            )
            return
        relations = {"the same as the full model's": full, "the square of the full model's": full**2}
        words = next(
            (
                text
                for text, x in relations.items()
                if np.allclose(reduced[known], x[known], rtol=_SAME_R0, atol=0)
            ),
            "against the full model's",
        )
        self.summary.append(f"R0 of the reduced model is {reduced[0]:.6g}, {words} {full[0]:.6g}.")
        differ = int(((full - 1) * (reduced - 1) < -(_SAME_R0**2)).sum())
        place = f"at {point.parameter} = {point.value:.6g}"
        if point.parameter and not abs(point.reduced - 1) < _SAME_R0:
            moved = f"The threshold moves: {place} the full R0 is 1, and the reduced {point.reduced:.6g}."
            (self.summary if abs(point.reduced - 1) < _LARGE / 10 else self.warnings).append(moved)
        elif differ:
            self.warnings.append(
                f"The threshold is not kept: in {differ} of {len(full)} trial samples, the two values of R0 "
                "lie on different sides of 1."
            )
        elif point.parameter:
            self.summary.append(f"The threshold is kept: both are 1 {place}.")
        else:
            self.notices.append(
                "No value of one parameter was found to make R0 = 1, so the threshold is not compared."
            )

    def of_claims(self, others: int) -> None:
        if len(table := self._tables["comparison"]):
            self.summary.append(f"Published claims: {', '.join(verdicts(table['verdict']))}.")
        if others:
            self.notices.append(f"Published claims about other fast states are not checked: {others}.")


def _percent(share: float) -> str:
    return f"{100 * share:.2g}%" if share < 0.995 else f"{share:,.0%}"
