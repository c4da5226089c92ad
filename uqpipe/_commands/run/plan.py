"""Evaluates the designs of a run, doubles them as far as a precision asks, and analyses them."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from uqpipe._analysis.analysis import conclude
from uqpipe._analysis.examiner import Examiner
from uqpipe._analysis.methods import DEFAULT_METHODS
from uqpipe._analysis.methods.local import LOCAL, local_indices
from uqpipe._commands.declaring import SAMPLES, TARGET
from uqpipe._commands.plan import Finished, Plan, Work, plan_for
from uqpipe._commands.run.gathering import gather, vocabulary
from uqpipe._commands.run.options import checked_options
from uqpipe._commands.run.sizing import Sizing
from uqpipe._commands.setup import Setup, claim_values, equations
from uqpipe._commands.stores import check_space, open_stores
from uqpipe._evaluation.contracts import Output, Team, repeated
from uqpipe._evaluation.fan_out import FEW_ROWS, fill
from uqpipe._evaluation.store import Store
from uqpipe._inputs.arguments import names_in
from uqpipe._model import OutputRecord

_NO_RANGES = "No parameter has a range, so there are local indices only. --spread 25% varies them all."


def plan_run(
    setup: Setup,
    methods: str | Iterable[str] | None,
    outputs: str | Iterable[str] | None,
    samples: Any,
    **more: Any,
) -> Plan[Any]:
    """Check everything that can be checked without evaluating. `more` go to `checked_options`."""
    model, is_local = setup.model, methods is None and not setup.ranges.varied
    options = checked_options(
        LOCAL.name if is_local else DEFAULT_METHODS if methods is None else methods,
        samples=SAMPLES if samples is None else samples,
        target=TARGET if samples is None and model.has_known_cost else None,
        **more,
    )
    names = setup.output_names(names_in(outputs))
    designs, paper = options.designs(setup.ranges), setup.paper()
    rows = [design.blocks * design.block_rows for design in designs.values()]

    def compute(plan: Plan[Any], work: Work) -> Finished:
        comparison = equations(model, "A comparison").comparison(paper.ranges) if paper else None
        team, warnings = setup.team(names, arrays=max(rows, default=0) > FEW_ROWS or bool(options.precision))
        drawn = [options.samples, options.seed, options.second_order, options.edition]
        stores, places, reuse = open_stores(setup, team, designs, drawn, setup.fixed, work)
        local = None
        if LOCAL.name in options.methods:
            local = local_indices(team.plain, setup.ranges.baseline, model.whole(setup.ranges), setup.implied)
        baseline = local.baseline if local else _baseline(team.plain, setup.ranges.baseline)
        sizing = Sizing(options)
        examiner, short = _sampled(setup, sizing, team, stores, work)
        shortfalls = [sizing.warning(stores[kind], outputs) for kind, outputs in short.items()]
        named = [(kind, output.name) for kind in short for output in short[kind] if options.target]
        known = model.outputs or {}
        return gather(
            plan,
            conclude(examiner, team.outputs, local, baseline, named),
            stores,
            places,
            comparison,
            short={kind: [output.name for output in outputs] for kind, outputs in short.items()},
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


def _sampled(
    setup: Setup, sizing: Sizing, team: Team, stores: Mapping[str, Store], work: Work
) -> tuple[Examiner, dict[str, dict[Output, float]]]:
    """Evaluate, doubling each design as far as it needs. Gives the outputs that still fall short in each."""
    options, examiner = sizing.options, None
    while True:
        before, team = team, _fill_all(stores.values(), team, setup.fixed, work)
        if not examiner or team is not before:
            examiner = Examiner(stores, options.methods, options.seed, options.allow_failures)
        short = {kind: sizing.short(examiner, kind, store) for kind, store in stores.items()}
        growing = {kind: names for kind in stores if (names := sizing.going_on(stores[kind], short[kind]))}
        if not growing:
            return examiner, {kind: outputs for kind, outputs in short.items() if outputs}
        for kind, names in growing.items():
            stores[kind].double(names)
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
