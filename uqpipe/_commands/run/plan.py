"""Evaluates the designs of a run, doubles them as far as a precision asks, and analyses them."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from uqpipe._analysis.analysis import Analysis, analyse
from uqpipe._analysis.methods import DEFAULT_METHODS, METHODS
from uqpipe._analysis.methods.local import LOCAL, Local, local_indices
from uqpipe._commands.plan import Finished, Plan, Work, plan_for
from uqpipe._commands.run.gathering import gather, vocabulary
from uqpipe._commands.run.options import Options, checked_options
from uqpipe._commands.setup import Setup, claim_values, equations
from uqpipe._commands.stores import check_space, open_stores
from uqpipe._evaluation.contracts import Team, repeated
from uqpipe._evaluation.fan_out import FEW_ROWS, fill
from uqpipe._evaluation.store import Store
from uqpipe._inputs.arguments import names_in
from uqpipe._inputs.designs import Design
from uqpipe._model import OutputRecord

_NO_RANGES = "No parameter has a range, so there are local indices only. --spread 25% varies them all."


def plan_run(
    setup: Setup, methods: str | Iterable[str] | None, outputs: str | Iterable[str] | None, **more: Any
) -> Plan[Any]:
    """Check everything that can be checked without evaluating. `more` go to `checked_options`."""
    model, is_local = setup.model, methods is None and not setup.ranges.varied
    options = checked_options(
        LOCAL.name if is_local else DEFAULT_METHODS if methods is None else methods, **more
    )
    names = setup.output_names(names_in(outputs))
    designs, paper = options.designs(setup.ranges), setup.paper()
    rows = [design.blocks * design.block_rows for design in designs.values()]

    def compute(plan: Plan[Any], work: Work) -> Finished:
        comparison = equations(model, "A comparison").comparison(paper.ranges) if paper else None
        team, warnings = setup.team(names, arrays=max(rows, default=0) > FEW_ROWS or bool(options.precision))
        drawn = [options.samples, options.seed, options.second_order]
        stores, places, reuse = open_stores(setup, team, designs, drawn, setup.fixed, work)
        local = None
        if LOCAL.name in options.methods:
            local = local_indices(team.plain, setup.ranges.baseline, model.whole(setup.ranges))
        analysis, shortfalls = _analysed(setup, options, team, stores, local, work)
        known = model.outputs or {}
        return gather(
            plan,
            analysis,
            stores,
            places,
            comparison,
            warnings=[*warnings, *reuse.warnings, *shortfalls],
            notices=[*[_NO_RANGES] * is_local, *reuse.notices],
            solver=model.solver(team),
            outputs=[
                known.get(x.name) or OutputRecord(name=x.name, series=x.times is not None)
                for x in team.outputs
            ],
        )

    settings = asdict(options) | {"methods": list(options.methods), "outputs": names and list(names)}
    columns, values = vocabulary(options, setup.ranges.names, setup.ranges, names)
    values |= claim_values([paper] if paper else [])
    plan = plan_for(
        "sample-and-run",
        [setup],
        settings,
        compute,
        evaluations=sum(rows),
        unrecorded=paper and paper.hashes,
        columns=columns,
        values=values,
    )
    return replace(plan, name=setup.name)


def _analysed(
    setup: Setup, options: Options, team: Team, stores: Mapping[str, Store], local: Local | None, work: Work
) -> tuple[Analysis, list[str]]:
    """Evaluate and analyse, doubling each design whose intervals are wider than the precision."""
    baseline = local.baseline if local else _baseline(team.plain, setup.ranges.baseline)
    while True:
        team = _fill_all(stores.values(), team, setup.fixed, work)
        analysis = analyse(
            stores,
            team.outputs,
            methods=options.methods,
            seed=options.seed,
            allow_failures=options.allow_failures,
            local=local,
            baseline=baseline,
        )
        wide = {
            kind: width for kind, width in analysis.widest.items() if width > (options.precision or np.inf)
        }
        growing = [stores[kind] for kind in wide if 2 * stores[kind].design.blocks <= options.max_samples]
        if not growing:
            return analysis, [_shortfall(options, stores[kind].design, wide[kind]) for kind in wide]
        for store in growing:
            store.design = store.design.doubled()
        check_space(stores.values(), work.path)


def _fill_all(stores: Collection[Store], team: Team, fixed: Mapping[str, float], work: Work) -> Team:
    """A short cut that misleads in one design is trusted in none."""
    for store in stores:
        if (plain := fill(store, team, fixed, work.workers, work.progress)) is not team:
            for other in stores:
                if other is not store:
                    other.clear()
            return _fill_all(stores, plain, fixed, work)
    return team


def _baseline(team: Team, baseline: Mapping[str, float]) -> dict[str, np.ndarray]:
    return {name: table[0] for name, table in team(repeated(baseline), precise=True).values.items()}


def _shortfall(options: Options, design: Design, width: float) -> str:
    name = next(
        x.label for x in map(METHODS.__getitem__, options.methods) if x.refinable and x.design == design.kind
    )
    found = (
        f"the widest {name} interval is ±{width:.2g}"
        if width < np.inf
        else f"some {name} indices have no interval"
    )
    return (
        f"The precision of {options.precision:g} was not reached: at {design.blocks:,} samples {found}, "
        f"and the cap is {options.max_samples:,}. Raise --max-samples, or leave out the outputs that "
        "hold it back."
    )
