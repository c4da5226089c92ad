"""The sample that each output got, in a run that chose its own size, and whether that was enough."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from uqpipe._analysis.estimate import DUMMY
from uqpipe._analysis.methods.record import Method
from uqpipe._report.symbols import Prose, named, prose
from uqpipe._report.tables import UNDEFINED, Cell, Table, name_cell, number_cell, numbers, words
from uqpipe._report.view import OutputView, RunView


@dataclass(frozen=True)
class Sizes:
    """For one method: each output's samples, and the outputs whose intervals miss the goal."""

    method: Method
    samples: dict[str, int]
    short: tuple[str, ...]

    def in_words(self, most_named: float = math.inf) -> Prose:
        """Such as "4,096 for R0 and cases; 8,192 for peak".

        If more than `most_named` outputs have the commonest size, they come last, as "the rest".
        """
        counts = sorted(set(self.samples.values()))
        if len(counts) == 1:
            return prose(f"{counts[0]:,}", " for every output" * (len(self.samples) > 1))
        groups = {count: [name for name, own in self.samples.items() if own == count] for count in counts}
        commonest = max(counts, key=lambda count: len(groups[count]))
        whom = {count: named(names) for count, names in groups.items()}
        if len(groups[commonest]) > most_named:
            del whom[commonest]
            whom[commonest] = prose("the rest")
        return prose(*[part for count in whom for part in ("; ", f"{count:,} for ", whom[count])][1:])


def goal_of(run: RunView) -> float | None:
    return run.record.settings.get("precision") or run.record.settings.get("target")


def sizes_of(run: RunView) -> list[Sizes]:
    """Empty for a run of a set size, and for one of uqpipe 0.1, which did not record them."""
    designs = {method: run.record.counts.get(method.design or "") for method in run.methods}
    return [
        Sizes(method, design.outputs, design.short)
        for method, design in designs.items()
        if method.refinable and design and design.outputs and goal_of(run)
    ]


def size_sentences(run: RunView) -> Iterator[Prose]:
    """A short one for each method."""
    for each in sizes_of(run):
        short = prose(f" Short of ±{goal_of(run):g}: ", named(each.short), ".") if each.short else ""
        yield prose(f"Samples for {each.method.label}: ", each.in_words(most_named=2), ".", short)


def shortfalls(output: OutputView) -> Iterator[str]:
    for each in (each for each in sizes_of(output.run) if output.name in each.short):
        yield (
            f"Its {each.method.label} intervals fall short of ±{goal_of(output.run):g}: sampling stopped at "
            f"its cap, with {each.samples[output.name]:,} samples."
        )


def size_table(run: RunView) -> Table | None:
    if not (sizes := sizes_of(run)):
        return None
    goal, columns = goal_of(run), words("Output")
    for each in sizes:
        columns += numbers(f"{each.method.label} samples", "Widest interval")
    rows = []
    for name, output in run.outputs.items():
        row = [name_cell(name)]
        for each in sizes:
            row += [number_cell(each.samples[name], f"{each.samples[name]:,}"), _widest(output, each.method)]
        short = " and ".join(each.method.label for each in sizes if name in each.short)
        is_held = run.record.settings.get("precision") or not output.record.series
        is_defined = any(math.isfinite(cell.number) for cell in row[2::2])
        verdict = (
            f"no: {short}" if short else "not sought for a series" if not is_held else "yes" * is_defined
        )
        rows.append([*row, Cell(prose(verdict))])
    caption = "The samples that each output’s indices rest on, and the widest of their 95% intervals."
    return Table("sample-sizes", prose(caption), [*columns, *words(f"Within ±{goal:g}")], rows)


def _widest(output: OutputView, method: Method) -> Cell:
    rows = output.indices
    rows = rows[rows["method"].isin([kind.name for kind in method.written]) & (rows["parameter"] != DUMMY)]
    widths = (rows["high"] - rows["low"])[rows["value"].notna()] / 2
    if widths.empty or widths.isna().any():
        return Cell(prose(UNDEFINED), notes=() if widths.empty else ("some indices have no interval",))
    return number_cell(widths.max(), f"±{widths.max():.3f}")
