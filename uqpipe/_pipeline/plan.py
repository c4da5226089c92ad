"""A run that has been checked and can be counted, and then carried out."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from uqpipe._analysis import Analysis, Local, analyse, local_indices
from uqpipe._evaluation.fan_out import Progress, fill
from uqpipe._evaluation.store import Store
from uqpipe._evaluation.team import Team
from uqpipe._evaluation.workers import Workers
from uqpipe._pipeline.gathering import gather
from uqpipe._pipeline.options import Options
from uqpipe._pipeline.reuse import evaluations_place, reuse_notices, solver_record
from uqpipe._pipeline.space import check_space
from uqpipe._published import compare
from uqpipe._results.record import OutputRecord, Record, digest
from uqpipe._results.run_data import RunData
from uqpipe._sampling import Design
from uqpipe._setup import Setup
from uqpipe._version import __version__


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
        return digest(
            "sample-and-run", __version__, self.setup.hashes, self.paper and self.paper.hashes, self.settings
        )

    def carry_out(
        self, workers: Workers, folder: Path | None = None, progress: Progress | None = None
    ) -> tuple[RunData, dict[str, Store]]:
        """The run's data, and its evaluations by their place in a folder. Those in `folder` are reused."""
        setup = self.setup
        comparison = compare(self.paper) if self.paper else None
        team, warnings = setup.team(self.outputs)
        drawn = [self.options.samples, self.options.seed, self.options.second_order]
        places = {kind: evaluations_place(kind, drawn, setup, team) for kind in self.designs}
        stores = {
            kind: Store(design, team.outputs, folder and folder / places[kind])
            for kind, design in self.designs.items()
        }
        check_space(stores.values(), folder)
        notices = [*self.notices, *reuse_notices(stores.values())]
        local = (
            local_indices(team, setup.ranges.baseline, setup.whole)
            if "local" in self.options.methods
            else None
        )
        analysis, shortfalls = self._analysed(team, stores, local, workers, folder, progress)
        record = Record(
            command="sample-and-run",
            key=self.key,
            model=setup.record,
            settings=self.settings,
            hashes=setup.hashes,
            solver=solver_record(team),
            outputs=self._described(team),
            warnings=(*setup.warnings, *warnings, *shortfalls),
            notices=tuple(notices),
        )
        data = gather(
            record,
            analysis,
            stores,
            ranges=setup.ranges,
            model_text=setup.text,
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
        baseline = local.baseline if local else _baseline(team, self.setup.ranges.baseline)
        while True:
            for store in stores.values():
                fill(store, team, self.setup.fixed, workers, progress)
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
        entries = self.setup.definition.file.outputs if self.setup.definition else {}
        return tuple(
            OutputRecord(
                name=output.name,
                series=output.times is not None,
                **(entries[output.name].model_dump() if output.name in entries else {}),
            )
            for output in team.outputs
        )


def _baseline(team: Team, baseline: Mapping[str, float]) -> dict[str, np.ndarray]:
    batch = team({name: np.array([value]) for name, value in baseline.items()}, precise=True)
    return {name: table[0] for name, table in batch.values.items()}


def _shortfall(options: Options, design: Design, width: float) -> str:
    return (
        f"The precision of {options.precision:g} was not reached: at {design.blocks:,} samples the widest "
        f"{'Sobol' if design.kind == 'sobol' else 'PRCC'} interval is ±{width:.2g}, and the cap is "
        f"{options.max_samples:,}. Raise --max-samples, or leave out the outputs that hold it back."
    )
