"""The tables of strategies, schedules and checks, and what they say."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from uqpipe._commands.cases import case_design, evaluate_cases
from uqpipe._commands.control.effectiveness import EXTENDED, STRONG, effectiveness
from uqpipe._commands.control.robustness import QUANTITIES, robustness
from uqpipe._commands.control.sentences import summary
from uqpipe._commands.plan import Finished, Plan, Work, plan_for, with_columns
from uqpipe._commands.record import COMMANDS
from uqpipe._commands.setup import Setup, equations
from uqpipe._errors import listed
from uqpipe._inputs.arguments import whole_number
from uqpipe._inputs.printed import VERDICTS

if TYPE_CHECKING:
    from uqpipe._ode.model import ControlStudy, StrategyOutcome

_PRECISE = 1e-4


def plan_control(
    setup: Setup, strategies: str | Iterable[str] | None, samples: Any, seed: Any, allow_failures: bool
) -> Plan[Any]:
    model = equations(setup.model, "Optimal control")
    study, seed = model.control(setup.ranges, strategies), whole_number("seed", seed, 0, 2**63 - 1)
    unsampled = set(setup.ranges.names) - study.reaching
    design = case_design(
        "control", setup, lambda _: {}, cases=1, changed=(), unsampled=unsampled, samples=samples, seed=seed
    )
    settings = {"strategies": list(study.strategies), "samples": design.blocks - 1}
    settings |= {"seed": seed, "allow_failures": allow_failures} if design.sample else {}
    notices = [model.control_caveat] * bool(model.control_caveat)
    if study.left_out:
        notices.append(
            f"Outputs are taken under each schedule up to its end, which leaves out {listed(study.left_out)}."
        )
    if rows := [name for name in study.controls if name not in setup.implied]:
        notices.append(
            f"A control goes by its bounds here, so the table's row for {listed(rows)} is not used."
        )
    if not design.sample and whole_number("samples", samples, 0, 2**63):
        notices.append(
            "Nothing that bears on the objective has a range, so nothing is sampled. Try --spread."
        )
    has_claims = bool(study.claims) and _is_as_published(setup, study)
    if study.claims and not has_claims:
        notices.append("The paper's claims are about the model's own table, so they are not checked here.")

    def compute(plan: Plan[Any], work: Work) -> Finished:
        outcomes = study.solve()
        tables, told = _tables(study, outcomes), list(notices)
        sure = {name: each for name, each in outcomes.items() if not each.failure}
        unsure, warnings = [x for x in outcomes if x not in sure], [*study.warnings, *_warnings(outcomes)]
        if has_claims:
            tables["comparison"] = study.comparison(setup.name, model.strategy_caveat, sure)
            if left := len(study.claims) - len(tables["comparison"]):
                told.append(f"{left} of the paper's claims are about other strategies: try --strategies all.")
        tried = {x: y.schedule for x, y in sure.items() if y.schedule and np.isfinite(y.objective)}
        if not design.sample or not tried:
            return plan.finished(
                tables, warnings=warnings, notices=told, summary=summary(tables), withheld=unsure
            )
        team = study.team(list(tried.values()))
        done = evaluate_cases(plan, work, setup, design, (team, warnings), "some samples")
        more, is_withheld, cautions = robustness(
            done, design.sample, list(tried), next(iter(outcomes)), seed, allow_failures
        )
        tables |= more | {"failures": done.failures}
        return done.finish(
            tables,
            withheld=["objective"] * is_withheld,
            notices=told,
            summary=summary(tables),
            warnings=cautions,
            unsure=unsure,
        )

    layouts = COMMANDS["control"].tables
    columns = {
        "strategies": [*study.outputs, *layouts["strategies"].beside(study.outputs, "out.")],
        "controls": layouts["controls"].beside([*study.controls, *model.states], "state."),
        "adjoints": layouts["adjoints"].beside(model.states, "state."),
        "failures": layouts["failures"].beside(design.names, "in."),
    }
    values = {
        "strategy": list(study.strategies),
        "control": study.controls,
        "kind": ("lower", "upper", "interior", "singular"),
        "dominance": (STRONG, EXTENDED),
        "quantity": [*QUANTITIES, *(claim.label[1] for claim in study.claims)],
        "source": [claim.label[0] for claim in study.claims],
        "verdict": VERDICTS,
    }
    evaluations = len(study.strategies) * design.rows
    return plan_for(
        "control", [setup], settings, compute, evaluations=evaluations, columns=columns, values=values
    )


def _is_as_published(setup: Setup, study: ControlStudy) -> bool:
    own = setup.with_own_table().ranges.baseline
    return all(
        own.get(x, value) == value for x, value in setup.ranges.baseline.items() if x not in study.controls
    )


def _tables(study: ControlStudy, outcomes: Mapping[str, StrategyOutcome]) -> dict[str, pd.DataFrame]:
    values = pd.DataFrame([each.values for each in outcomes.values()])
    goals = {name: values[output].to_numpy() for name, output in study.goals.items()}
    is_sure = np.array([not each.failure for each in outcomes.values()])
    main = pd.DataFrame({"strategy": list(outcomes), "objective": goals["objective"], "converged": is_sure})
    if "cost" in goals:
        main["cost"] = goals["cost"]
    if "cost" in goals and "harm" in goals:
        main = pd.concat([main, effectiveness(goals["cost"], goals["harm"], is_sure)], axis=1)
    elif "harm" in goals:
        main["averted"] = goals["harm"][0] - goals["harm"]
    whole = with_columns(main, values[study.outputs], "out.")
    order = [*main.columns[:2], *whole.columns[main.shape[1] :], *main.columns[3:], "converged"]
    arcs = [(x, name, *arc) for x, y in outcomes.items() for name, found in y.arcs.items() for arc in found]
    checks = [
        {"strategy": name, "converged": not each.failure, **asdict(each.proof), "note": each.failure}
        for name, each in outcomes.items()
        if study.strategies[name]
    ]
    return {
        "strategies": whole[order],
        "controls": _over_time({name: (each.times, each.curves) for name, each in outcomes.items()}),
        "arcs": pd.DataFrame(arcs, columns=["strategy", "control", "kind", "start", "end"]),
        "adjoints": _over_time({x: (y.adjoint_times, y.adjoints) for x, y in outcomes.items()}),
        "checks": pd.DataFrame(checks, columns=None if checks else ["strategy"]),
    }


def _over_time(curves: Mapping[str, tuple[np.ndarray, Mapping[str, np.ndarray]]]) -> pd.DataFrame:
    parts = [
        with_columns(pd.DataFrame({"strategy": name, "time": times}), pd.DataFrame(columns), "state.")
        for name, (times, columns) in curves.items()
        if len(times)
    ]
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=["strategy", "time"])


def _warnings(outcomes: Mapping[str, StrategyOutcome]) -> Iterator[str]:
    undefined: dict[tuple[str, str], list[str]] = {}
    for name, each in outcomes.items():
        if each.failure:
            kept = " Its numbers are those of a schedule that may not be the optimum."
            yield f"The strategy {name} did not converge: {each.failure}.{kept * bool(each.schedule)}"
        elif each.proof.worse:
            yield (
                f"The strategy {name} has several local optima: {each.proof.worse} of {each.proof.starts} "
                "starts ended on a worse one. The best is given, and a better one cannot be ruled out."
            )
        elif each.proof.agreeing == 1:
            yield f"Only one start led to the optimum of {name}, so a better one cannot be ruled out."
        if not each.failure and each.margin > _PRECISE * abs(each.objective) > 0:
            yield (
                f"The objective of {name} is known only to within {each.margin:.1g}. It is a small "
                "difference of large terms, or hangs on the last digits of a control at its upper bound."
            )
        for output, reason in each.undefined.items():
            undefined.setdefault((output, reason.replace("the value ", "it ", 1)), []).append(name)
    for (output, reason), names in undefined.items():
        yield f"Under {listed(names)} there is no value for {output}: {reason}."
