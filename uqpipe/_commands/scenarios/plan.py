"""The scenarios of a model file, compared on the same samples."""

from collections.abc import Iterable, Iterator
from typing import Any

import pandas as pd

from uqpipe._commands.cases import (
    case_design,
    compared,
    evaluate_cases,
)
from uqpipe._commands.plan import Finished, Plan, Work, plan_for, with_columns
from uqpipe._commands.record import COMMANDS
from uqpipe._commands.setup import Setup, equations
from uqpipe._inputs.arguments import names_in, whole_number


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
        found = {
            x.name: compared(
                titles,
                reference,
                x,
                *done.read(x),
                is_strict=not allow_failures,
                is_highest=x.name in highest,
            )
            for x in done.team.outputs
        }
        table = pd.concat([rows for rows, _ in found.values()], ignore_index=True)
        failed = pd.DataFrame(
            {"scenario": [titles[row % len(titles)] for row in done.failures["row"]]}, dtype=object
        )
        return done.finish(
            {"scenarios": table, "failures": with_columns(failed, done.failures, "in.")},
            withheld=[name for name, (_, is_withheld) in found.items() if is_withheld],
            notices=["Nothing is sampled, so scenarios are compared at the baseline."] * (not design.sample),
            summary=_summary(table),
        )

    columns = {"failures": COMMANDS["scenarios"].tables["failures"].beside(design.names, "in.")}
    values = {"scenario": titles, "output": names, "best": ("lowest", "highest")}
    return plan_for(
        "scenarios", [setup], settings, compute, evaluations=design.rows, columns=columns, values=values
    )


def _summary(table: pd.DataFrame) -> Iterator[str]:
    ranked = table[table["time"].isna() & table["p_best"].notna()]
    for output, rows in ranked.groupby("output", sort=False):
        leading = rows[rows["p_best"] == rows["p_best"].max()]
        names, first = " and ".join(f'"{title}"' for title in leading["scenario"]), leading.iloc[0]
        each = " each" * (len(leading) > 1)
        share = f"{first['p_best']:.1%} of samples{each}"
        yield f"{output} is most often {first['best']} under {names}: in {share}."
