"""The scenarios of a model file, compared on the same samples."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from uqpipe._commands.cases import (
    CaseDesign,
    case_design,
    evaluate_cases,
    mean_over,
    quantiles,
    statistics,
    too_many_failed,
)
from uqpipe._commands.plan import Findings, StudyPlan, with_columns
from uqpipe._commands.run.options import DEFAULT_SAMPLES
from uqpipe._commands.scenarios.view import scenario_drawings
from uqpipe._commands.setup import Setup, equations
from uqpipe._evaluation.contracts import Output
from uqpipe._evaluation.fan_out import Progress
from uqpipe._evaluation.workers import Workers
from uqpipe._inputs.arguments import names_in, whole_number

REFERENCE = "reference"
# Values this many tolerances apart cannot be told from each other.
_TIED = 10


@dataclass(frozen=True, eq=False)
class ScenariosPlan(StudyPlan):
    setup: Setup
    titles: tuple[str, ...]
    design: CaseDesign
    outputs: tuple[str, ...]
    seed: int
    reference: str
    maximise: tuple[str, ...]
    allow_failures: bool
    command = "scenarios"
    tables = ("scenarios", "failures")

    @property
    def setups(self) -> Sequence[Setup]:
        return (self.setup,)

    @property
    def settings(self) -> dict[str, Any]:
        return {
            "samples": self.design.blocks - 1,
            "seed": self.seed,
            "outputs": list(self.outputs),
            "scenarios": list(self.titles),
            "reference": self.reference,
            "maximise": list(self.maximise),
            "allow_failures": self.allow_failures,
        }

    @property
    def evaluations(self) -> int:
        return self.design.blocks * self.design.block_rows

    def carry_out(
        self, workers: Workers, folder: Path | None = None, progress: Progress | None = None
    ) -> Findings:
        notices = (
            [] if self.design.sample else ["Nothing is sampled, so scenarios are compared at the baseline."]
        )
        done = evaluate_cases(
            self, self.design, self.setup.team(self.outputs), notices, workers, folder, progress
        )
        compared = {output.name: self._compared(output, *done.read(output)) for output in done.team.outputs}
        table = pd.concat([rows for rows, _ in compared.values()], ignore_index=True)
        titles = [self.titles[row % len(self.titles)] for row in done.failures["row"]]
        failures = with_columns(pd.DataFrame({"scenario": titles}, dtype=object), done.failures, "in.")
        return Findings(
            done.withholding([name for name, (_, is_withheld) in compared.items() if is_withheld]),
            self.setups,
            {"scenarios": table, "failures": failures},
            scenario_drawings(self.setup, table, self.reference),
            list(_summary(table)),
            done.store,
        )

    def _compared(
        self, output: Output, baseline: np.ndarray, values: np.ndarray
    ) -> tuple[pd.DataFrame, bool]:
        """A row for each scenario and time, and whether any is withheld."""
        place, is_strict = [self.titles.index(self.reference)], not self.allow_failures
        change = values - values[:, place]
        with np.errstate(all="ignore"):
            relative = np.where(values[:, place] != 0, change / np.abs(values[:, place]), np.nan)
        unpaired = too_many_failed(change) & is_strict
        spread = quantiles(change)
        paired = {f"change_{name}": spread[name] for name in ("median", "q025", "q975")}
        paired["relative_change"] = quantiles(relative)["median"]
        signed = -values if output.name in self.maximise else values
        # A sample in which any scenario failed has no best one.
        best = signed.min(axis=1, keepdims=True)
        unranked = too_many_failed(best) & is_strict
        leads = signed <= best + _TIED * (output.atol + output.rtol * np.abs(best))
        shares = leads / np.maximum(leads.sum(axis=1, keepdims=True), 1)
        own = statistics(output, values, too_many_failed(values) & is_strict)
        counts = {name: own.pop(name) for name in ("n", "failed")}
        columns = {
            "scenario": np.array(self.titles, dtype=object)[:, None],
            "output": output.name,
            "time": output.times or np.nan,
            "baseline": baseline,
            **own,
            "change_baseline": baseline - baseline[place],
            **{name: np.where(unpaired, np.nan, column) for name, column in paired.items()},
            "best": "highest" if output.name in self.maximise else "lowest",
            "p_best": np.where(unranked, np.nan, mean_over(shares, ~np.isnan(best))),
            **counts,
        }
        table = {name: np.broadcast_to(column, baseline.shape).ravel() for name, column in columns.items()}
        return pd.DataFrame(table), bool(unranked.any())


def plan_scenarios(
    setup: Setup,
    *,
    samples: Any = DEFAULT_SAMPLES,
    outputs: str | Iterable[str] | None = None,
    seed: Any = 0,
    only: str | Iterable[str] | None = None,
    reference: str = REFERENCE,
    maximise: str | Iterable[str] | None = None,
    allow_failures: bool = False,
) -> ScenariosPlan:
    scenarios = equations(setup.model, "A comparison of scenarios").scenarios(names_in(only), reference)
    seed = whole_number("seed", seed, 0, 2**63 - 1)
    design = case_design(
        "scenarios",
        setup,
        scenarios,
        cases=len(scenarios.titles),
        changed=scenarios.formulas,
        samples=samples,
        seed=seed,
    )
    names, highest = setup.output_names(names_in(outputs)) or (), tuple(names_in(maximise) or ())
    setup.output_names(highest)
    return ScenariosPlan(
        setup, scenarios.titles, design, names, seed, reference, highest, bool(allow_failures)
    )


def _summary(table: pd.DataFrame) -> Iterator[str]:
    ranked = table[table["time"].isna() & table["p_best"].notna()]
    for output, rows in ranked.groupby("output", sort=False):
        leading = rows[rows["p_best"] == rows["p_best"].max()]
        names, first = " and ".join(f'"{title}"' for title in leading["scenario"]), leading.iloc[0]
        each = " each" * (len(leading) > 1)
        share = f"{first['p_best']:.1%} of samples{each}"
        yield f"{output} is most often {first['best']} under {names}: in {share}."
