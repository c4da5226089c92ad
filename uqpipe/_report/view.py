"""A run's tables, arranged by output: what the page, the figures and the terminal all read."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from uqpipe._analysis.estimate import DUMMY
from uqpipe._errors import InputError, did_you_mean
from uqpipe._report.kinds import FAMILIES, RANKED_BY, Family, Index
from uqpipe._report.symbols import Notation
from uqpipe._results.data import ResultData
from uqpipe._results.record import OutputRecord

_WIDEST_BLOCK = 8
_MOST_PANELS = 3


@dataclass(frozen=True)
class Block:
    """Families that fit side by side, and their parameters or groups, most influential first."""

    families: tuple[Family, ...]
    names: tuple[str, ...]
    grouped: bool


class RunView:
    """`outputs` starts with R0, if there is one."""

    def __init__(self, data: ResultData) -> None:
        assert data.record.model
        self.data, self.record, self.model = data, data.record, data.record.model
        self.parameters = {p.name: p for p in data.ranges.parameters} if data.ranges else {}
        self.groups = {p.group for p in self.parameters.values() if p.group and not p.fixed}
        indices, summaries = (
            dict(iter(table.groupby("output", sort=False))) for table in (data.indices, data.uncertainty)
        )
        self.outputs = {
            output.name: OutputView(
                self,
                output,
                indices.get(output.name, data.indices[:0]),
                summaries.get(output.name, data.uncertainty[:0]),
            )
            for output in sorted(self.record.outputs, key=lambda output: output.name != "R0")
        }
        self.notation = Notation([*self.parameters, *self.groups, *data.sample_inputs, *self.outputs])

    def output(self, name: str) -> "OutputView":
        if name not in self.outputs:
            raise InputError(
                f'This run has no output "{name}".{did_you_mean(str(name), self.outputs)} '
                f"It has {', '.join(list(self.outputs)[:20])}."
            )
        return self.outputs[name]

    def is_grouped(self, family: Family) -> bool:
        """Whether its indices are of groups, and not of single parameters."""
        return family.takes_groups and bool(self.groups)

    @cached_property
    def caveat(self) -> str:
        """What the model file wants said beside every comparison with its paper."""
        return self.data.equations.caveat if self.data.equations else ""

    @property
    def scope(self) -> str:
        """What the samples stand for, to follow "over"."""
        return "the rows of the data" if self.model.kind == "data" else "the parameter ranges"

    @property
    def time_label(self) -> str:
        return f"Time ({self.model.time_unit})" if self.model.time_unit else "Time"

    @property
    def effort(self) -> str:
        """Such as "4,096 evaluations, 0 failed"; empty if there was no sample."""
        designs = self.record.counts.values()
        rows, failed = sum(design.rows for design in designs), sum(design.failed for design in designs)
        unit = "rows" if self.model.kind == "data" else "evaluations"
        return f"{rows:,} {unit}, {failed:,} failed" if rows else ""


class OutputView:
    """One output's rows of the tables of indices and of uncertainty."""

    def __init__(
        self, run: RunView, record: OutputRecord, indices: pd.DataFrame, summary: pd.DataFrame
    ) -> None:
        self.run, self.record, self.name = run, record, record.name
        self.indices, self.summary = indices, summary
        self._sizes: dict[str, pd.Series] = {}

    @cached_property
    def _parts(self) -> dict[tuple[str, bool, bool] | None, pd.DataFrame]:
        table = self.indices.set_index("parameter")
        keys = [table["method"].to_numpy(), table["time"].notna().to_numpy(), table.index == DUMMY]
        return {None: table[:0], **dict(iter(table.groupby(keys, sort=False)))}

    def rows(self, kind: Index, *, timed: bool = False, dummy: bool = False) -> pd.DataFrame:
        """By parameter: the indices of a scalar or of a whole series, or if `timed` those at each time."""
        return self._parts.get((kind.method, timed, dummy), self._parts[None])

    def sizes(self, kind: Index) -> pd.Series:
        """The defined indices in size, largest first. A series without whole indices has their mean size."""
        if kind.method not in self._sizes:
            rows = self.rows(kind)
            rows = rows if rows["value"].notna().any() else self.rows(kind, timed=True)
            sizes = rows["value"].astype(float).abs().groupby(level=0, sort=False).mean().dropna()
            # Indices that are equal in theory differ in their last digits, and should keep the table's order.
            rounded = (sizes / (sizes.max() or 1)).round(9)
            self._sizes[kind.method] = sizes[rounded.sort_values(ascending=False, kind="stable").index]
        return self._sizes[kind.method]

    @cached_property
    def ranked_by(self) -> Index | None:
        return next((kind for kind in RANKED_BY if len(self.sizes(kind))), None)

    def families(self, *, timed: bool = False) -> list[Family]:
        """Those that were run, whether or not any index is defined."""
        return [family for family in FAMILIES if len(self.rows(family.main, timed=timed))]

    def blocks(self, families: Sequence[Family], *, timed: bool = False) -> list[Block]:
        packed: list[tuple[bool, list[Family]]] = []
        for family in families:
            grouped = self.run.is_grouped(family)
            for alike, members in packed:
                width = sum(member.width for member in [*members, family])
                if alike == grouped and width <= _WIDEST_BLOCK and len(members) < _MOST_PANELS:
                    members.append(family)
                    break
            else:
                packed.append((grouped, [family]))
        return [Block(tuple(members), self.order(members, timed=timed), alike) for alike, members in packed]

    def order(self, families: Collection[Family], *, timed: bool = False) -> tuple[str, ...]:
        """Every parameter or group of these families, the most influential first."""
        kinds = [kind for kind in RANKED_BY if any(kind == family.main for family in families)]
        ranked = [name for kind in kinds for name in self.sizes(kind).index[self.sizes(kind) > 0]]
        rest = [name for kind in kinds for name in self.rows(kind, timed=timed).index.unique()]
        return tuple(dict.fromkeys([*ranked, *rest]))

    def leading(self, block: Block, count: int) -> list[str]:
        """`count` of a block's names, in its order, among them those that lead under each family."""
        ranks = [list(self.sizes(family.main).index[: (count + 1) // 2]) for family in block.families]
        best = [rank[place] for place in range(count) for rank in ranks if place < len(rank)]
        chosen = set(list(dict.fromkeys([*block.names[:1], *best, *block.names]))[:count])
        return [name for name in block.names if name in chosen]

    @cached_property
    def values(self) -> np.ndarray:
        """A scalar's plain sample, with NaN for each failure. Empty if there is none."""
        values = np.asarray(self.run.data.sample_outputs.get(self.name, []), dtype=float)
        return np.where(np.isfinite(values), values, np.nan)

    @cached_property
    def constant(self) -> bool:
        """Whether it varies by no more than round-off or solver tolerance, at every time."""
        rows = self.indices[self.indices["method"] != "elasticity"]
        notes = rows["note"].unique()
        return len(notes) > 0 and all(note.startswith("the output is constant") for note in notes)
