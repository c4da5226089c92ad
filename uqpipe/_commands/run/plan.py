"""A run that has been checked and can be counted, and then carried out."""

from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from uqpipe._analysis import Analysis, Local, analyse, local_indices
from uqpipe._commands.run.gathering import gather
from uqpipe._commands.run.options import Options
from uqpipe._commands.setup import Setup, equations
from uqpipe._commands.stores import check_space, evaluations_place, open_store, take_up
from uqpipe._evaluation.fan_out import FEW_ROWS, Progress, fill
from uqpipe._evaluation.store import Store
from uqpipe._evaluation.team import Team
from uqpipe._evaluation.workers import Workers
from uqpipe._inputs.designs import Design
from uqpipe._model import OutputRecord
from uqpipe._results.record import Record, run_key
from uqpipe._results.run_data import RunData


@dataclass(frozen=True, eq=False)
class Plan:
    """`paper` is the set-up that the published claims are about, if the model has any."""

    setup: Setup
    options: Options
    outputs: tuple[str, ...] | None
    designs: Mapping[str, Design]
    paper: Setup | None = None
    notices: tuple[str, ...] = ()

    @property
    def evaluations(self) -> int:
        """The rows of the designs, before any doubling."""
        return sum(design.blocks * design.block_rows for design in self.designs.values())

    @property
    def settings(self) -> dict[str, object]:
        return {
            **asdict(self.options),
            "methods": list(self.options.methods),
            "outputs": self.outputs and list(self.outputs),
        }

    @cached_property
    def key(self) -> str:
        return run_key("sample-and-run", self.setup.hashes, self.settings, self.paper and self.paper.hashes)

    def carry_out(
        self, workers: Workers, folder: Path | None = None, progress: Progress | None = None
    ) -> tuple[RunData, dict[str, Store]]:
        """The run's data, and its evaluations by their place in a folder. Those in `folder` are reused."""
        setup = self.setup
        comparison = (
            equations(setup.model, "A comparison").comparison(self.paper.ranges) if self.paper else None
        )
        is_large = any(design.blocks * design.block_rows > FEW_ROWS for design in self.designs.values())
        team, warnings = setup.team(self.outputs, arrays=is_large or self.options.precision is not None)
        drawn = [self.options.samples, self.options.seed, self.options.second_order]
        places = {kind: evaluations_place(kind, drawn, setup, team) for kind in self.designs}
        stores = {
            kind: open_store(design, team, folder, places[kind]) for kind, design in self.designs.items()
        }
        reuse = take_up(setup.model, stores.values(), team, setup.fixed, workers)
        check_space(stores.values(), folder)
        local = (
            local_indices(team.plain, setup.ranges.baseline, setup.model.whole(setup.ranges))
            if "local" in self.options.methods
            else None
        )
        analysis, shortfalls = self._analysed(team, stores, local, workers, folder, progress)
        record = Record(
            command="sample-and-run",
            key=self.key,
            model=setup.model.record,
            settings=self.settings,
            hashes=setup.hashes,
            solver=setup.model.solver(team),
            outputs=self._described(team),
            warnings=(*setup.warnings, *warnings, *reuse.warnings, *shortfalls),
            notices=(*self.notices, *reuse.notices),
        )
        data = gather(
            record,
            analysis,
            stores,
            ranges=setup.ranges,
            files=setup.model.files,
            comparison=comparison,
            folders=places,
        )
        return data, {places[kind]: store for kind, store in stores.items()}

    def _analysed(
        self,
        team: Team,
        stores: Mapping[str, Store],
        local: Local | None,
        workers: Workers,
        folder: Path | None,
        progress: Progress | None,
    ) -> tuple[Analysis, list[str]]:
        """Evaluate and analyse, doubling each design whose intervals are wider than the precision."""
        options = self.options
        baseline = local.baseline if local else _baseline(team.plain, self.setup.ranges.baseline)
        while True:
            team = _fill_all(stores.values(), team, self.setup.fixed, workers, progress)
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
                kind: width
                for kind, width in analysis.widest.items()
                if width > (options.precision or np.inf)
            }
            growing = [stores[kind] for kind in wide if 2 * stores[kind].design.blocks <= options.max_samples]
            if not growing:
                return analysis, [_shortfall(options, stores[kind].design, wide[kind]) for kind in wide]
            for store in growing:
                store.design = store.design.doubled()
            check_space(stores.values(), folder)

    def _described(self, team: Team) -> tuple[OutputRecord, ...]:
        known = self.setup.model.outputs or {}
        return tuple(
            known.get(x.name) or OutputRecord(name=x.name, series=x.times is not None) for x in team.outputs
        )


def _fill_all(
    stores: Collection[Store],
    team: Team,
    fixed: Mapping[str, float],
    workers: Workers,
    progress: Progress | None,
) -> Team:
    """A short cut that misleads in one design is trusted in none."""
    for store in stores:
        if (plain := fill(store, team, fixed, workers, progress)) is not team:
            for other in stores:
                if other is not store:
                    other.clear()
            return _fill_all(stores, plain, fixed, workers, progress)
    return team


def _baseline(team: Team, baseline: Mapping[str, float]) -> dict[str, np.ndarray]:
    batch = team({name: np.array([value]) for name, value in baseline.items()}, precise=True)
    return {name: table[0] for name, table in batch.values.items()}


def _shortfall(options: Options, design: Design, width: float) -> str:
    name = "Sobol" if design.kind == "sobol" else "PRCC"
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
