"""A run that has been checked and can be counted, and then carried out."""

import platform
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from uqpipe._analysis import Analysis, Local, analyse, local_indices
from uqpipe._evaluation.equations import EquationEvaluator
from uqpipe._evaluation.fan_out import Progress, fill
from uqpipe._evaluation.store import Store
from uqpipe._evaluation.team import Team
from uqpipe._evaluation.workers import Workers
from uqpipe._functions.evaluator import FunctionEvaluator
from uqpipe._pipeline.gathering import gather
from uqpipe._pipeline.options import Options
from uqpipe._pipeline.space import check_space
from uqpipe._published import compare
from uqpipe._results.folder import EVALUATIONS
from uqpipe._results.record import OutputRecord, Record, digest, versions
from uqpipe._results.run_data import RunData
from uqpipe._sampling import Design
from uqpipe._setup import Setup
from uqpipe._solver.jit import processor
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
        places = {kind: self._place(kind, team) for kind in self.designs}
        stores = {
            kind: Store(design, team.outputs, folder and folder / places[kind])
            for kind, design in self.designs.items()
        }
        check_space(stores.values(), folder)
        notices = [*self.notices, *_resumed(stores.values())]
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
            solver=_solver(team),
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

    def _place(self, kind: str, team: Team) -> str:
        """The folder of a design's evaluations, named by all that could change a bit of them."""
        options, names = self.options, [output.name for output in team.outputs]
        machine = [platform.machine(), *processor()]
        design = [kind, options.samples, options.seed, options.second_order]
        key = digest(self.setup.hashes, names, design, _solver(team), _witnessed(team), versions(), machine)
        return f"{EVALUATIONS}/{kind}-{key[:16]}"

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


def _solver(team: Team) -> dict[str, object]:
    parts = [part for part in team.parts if isinstance(part, EquationEvaluator) and part.trajectories]
    if not parts:
        return {}
    tolerance = max((part.tolerance for part in parts), key=lambda each: each.rtol)
    fallback = "LSODA" if any(part.retry for part in parts) else None
    record = {"method": "Rodas5P", "fallback": fallback, "rtol": tolerance.rtol, "atol": tolerance.atol}
    is_explicit = any(part.trajectories and part.trajectories.is_explicit for part in parts)
    return record | {"non_stiff": "Dormand-Prince"} if is_explicit else record


def _witnessed(team: Team) -> list[object]:
    """A function's values for one row. Unlike its code, they change with a data file that it reads."""
    witnesses = [part.witness for part in team.parts if isinstance(part, FunctionEvaluator)]
    return [table.tolist() for witness in witnesses if witness for table in witness.values.values()]


def _resumed(stores: Collection[Store]) -> list[str]:
    reused = sum(store.rows - sum(map(len, store.gaps())) for store in stores)
    damaged = sum(store.damaged for store in stores)
    return [
        *[f"{reused:,} evaluations were already in the folder, and are reused."] * bool(reused),
        *[f"{damaged} damaged file(s) of evaluations were found, and those rows evaluated again."]
        * bool(damaged),
    ]
