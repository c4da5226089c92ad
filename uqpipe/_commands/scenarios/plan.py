"""The scenarios of a model file, compared on the same samples."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from uqpipe._analysis.uncertainty import quantiles
from uqpipe._commands.cases import case_design, evaluate_cases, mean_over, statistics, too_many_failed
from uqpipe._commands.plan import Finished, Plan, Work, plan_for, with_columns
from uqpipe._commands.record import COMMANDS
from uqpipe._commands.setup import Setup, equations
from uqpipe._evaluation.contracts import Output
from uqpipe._inputs.arguments import names_in, whole_number

# Values this many tolerances apart cannot be told from each other.
_TIED = 10


def plan_scenarios(
    setup: Setup,
    samples: Any,
    outputs: str | Iterable[str] | None,
    only: str | Iterable[str] | None,
    reference: str,
    maximise: str | Iterable[str] | None,
    seed: Any,
    allow_failures: bool,
) -> Plan[Any]:
    scenarios = equations(setup.model, "A comparison of scenarios").scenarios(names_in(only), reference)
    titles, seed = scenarios.titles, whole_number("seed", seed, 0, 2**63 - 1)
    design = case_design(
        "scenarios",
        setup,
        scenarios,
        cases=len(titles),
        changed=scenarios.formulas,
        samples=samples,
        seed=seed,
    )
    names, highest = setup.output_names(names_in(outputs)) or (), list(names_in(maximise) or ())
    setup.output_names(highest)
    settings = {
        "samples": design.blocks - 1,
        "seed": seed,
        "outputs": list(names),
        "scenarios": list(titles),
        "reference": reference,
        "maximise": highest,
        "allow_failures": allow_failures,
    }

    def compute(plan: Plan[Any], work: Work) -> Finished:
        done = evaluate_cases(plan, work, setup, design, setup.team(names), "some scenarios")
        compared = {x.name: _compared(settings, x, *done.read(x)) for x in done.team.outputs}
        table = pd.concat([rows for rows, _ in compared.values()], ignore_index=True)
        failed = pd.DataFrame(
            {"scenario": [titles[row % len(titles)] for row in done.failures["row"]]}, dtype=object
        )
        return done.finish(
            {"scenarios": table, "failures": with_columns(failed, done.failures, "in.")},
            withheld=[name for name, (_, is_withheld) in compared.items() if is_withheld],
            notices=["Nothing is sampled, so scenarios are compared at the baseline."] * (not design.sample),
            summary=_summary(table),
        )

    columns = {"failures": COMMANDS["scenarios"].tables["failures"].beside(design.names, "in.")}
    values = {"scenario": titles, "output": names, "best": ("lowest", "highest")}
    return plan_for(
        "scenarios", [setup], settings, compute, evaluations=design.rows, columns=columns, values=values
    )


def _compared(
    settings: Mapping[str, Any], output: Output, baseline: np.ndarray, values: np.ndarray
) -> tuple[pd.DataFrame, bool]:
    """A row for each scenario and time, and whether any is withheld."""
    titles, is_highest = settings["scenarios"], output.name in settings["maximise"]
    place, is_strict = [titles.index(settings["reference"])], not settings["allow_failures"]
    change = values - values[:, place]
    with np.errstate(all="ignore"):
        relative = np.where(values[:, place] != 0, change / np.abs(values[:, place]), np.nan)
    unpaired = too_many_failed(change) & is_strict
    spread = quantiles(change)
    paired = {f"change_{name}": spread[name] for name in ("median", "q025", "q975")}
    paired["relative_change"] = quantiles(relative)["median"]
    signed = -values if is_highest else values
    # A sample in which any scenario failed has no best one.
    best = signed.min(axis=1, keepdims=True)
    unranked = too_many_failed(best) & is_strict
    leads = signed <= best + _TIED * (output.atol + output.rtol * np.abs(best))
    shares = leads / np.maximum(leads.sum(axis=1, keepdims=True), 1)
    own = statistics(output, values, too_many_failed(values) & is_strict)
    counts = {name: own.pop(name) for name in ("n", "failed")}
    columns = {
        "scenario": np.array(titles, dtype=object)[:, None],
        "output": output.name,
        "time": output.times or np.nan,
        "baseline": baseline,
        **own,
        "change_baseline": baseline - baseline[place],
        **{name: np.where(unpaired, np.nan, column) for name, column in paired.items()},
        "best": "highest" if is_highest else "lowest",
        "p_best": np.where(unranked, np.nan, mean_over(shares, ~np.isnan(best))),
        **counts,
    }
    table = {name: np.broadcast_to(column, baseline.shape).ravel() for name, column in columns.items()}
    return pd.DataFrame(table), bool(unranked.any())


def _summary(table: pd.DataFrame) -> Iterator[str]:
    ranked = table[table["time"].isna() & table["p_best"].notna()]
    for output, rows in ranked.groupby("output", sort=False):
        leading = rows[rows["p_best"] == rows["p_best"].max()]
        names, first = " and ".join(f'"{title}"' for title in leading["scenario"]), leading.iloc[0]
        each = " each" * (len(leading) > 1)
        share = f"{first['p_best']:.1%} of samples{each}"
        yield f"{output} is most often {first['best']} under {names}: in {share}."
