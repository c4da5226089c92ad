"""What a run found, in sentences that claim no more than the numbers and their intervals support."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import pandas as pd

from uqpipe._analysis.estimate import CORRELATED, FEW_SAMPLES, NO_INTERVAL, NOISE, ONE_VALUE, OUT_OF_REACH
from uqpipe._analysis.methods.local import ELASTICITY, LOCAL
from uqpipe._analysis.methods.prcc import NOT_MONOTONE, PRCC
from uqpipe._analysis.methods.record import Index
from uqpipe._expressions.grammar import NAME
from uqpipe._inputs.printed import verdicts
from uqpipe._report.numbers import digits_between, interval_texts, probability, significant
from uqpipe._report.sizes import shortfalls
from uqpipe._report.symbols import Name, Prose, listed, named, prose, sentences
from uqpipe._report.view import OutputView, RunView, noted

_LEADERS = 3
# An index under this share of the largest drives nothing, however surely it is above 0.
_NEGLIGIBLE = 0.01


def _stands_out(rows: pd.DataFrame, kind: Index) -> pd.Series:
    """For each index, whether it is told apart from 0 and from the dummy."""
    # A share of the variance that is below 0 is an error of sampling, however narrow its interval.
    size = rows["value"].abs() if kind.signed else rows["value"]
    spans_zero = (rows["low"] <= 0) & (rows["high"] >= 0)
    return (size > kind.least) & ~spans_zero & ~noted(rows, NOISE, OUT_OF_REACH)


def _influential(output: OutputView, kind: Index) -> list[str]:
    """The parameters whose index stands out, at some time if need be, largest first."""
    rows = output.rows(kind, timed=not is_whole(output, kind))
    clear = set(rows.index[_stands_out(rows, kind)])
    sizes = output.sizes(kind)[lambda sizes: sizes.index.isin(clear)]
    return list(sizes.index[sizes >= _NEGLIGIBLE * sizes.max()])


def drivers(output: OutputView) -> list[str]:
    """The few that lead. Local indices do not stand in for global ones that are withheld or undefined."""
    kind = output.ranked_by
    if not kind or (kind == ELASTICITY and output.run.record.counts):
        return []
    return _influential(output, kind)[:_LEADERS]


def is_whole(output: OutputView, kind: Index) -> bool:
    """Whether one index for each parameter covers the whole output."""
    return bool(output.rows(kind)["value"].notna().any())


def _unsettled(rows: pd.DataFrame, order: list[str]) -> list[list[str]]:
    """Runs of leaders whose intervals overlap in size. The last takes in others that could displace it."""
    bounds = rows.loc[order, ["low", "high"]].abs()
    least, greatest = bounds.min(axis=1), bounds.max(axis=1)
    unknown = noted(rows.loc[order], NO_INTERVAL)
    least, greatest = least.mask(unknown, 0), greatest.mask(unknown, math.inf)
    leaders, runs = order[:_LEADERS], [order[:1]]
    for above, below in pairwise(leaders):
        if least[above] <= greatest[below]:
            runs[-1].append(below)
        else:
            runs.append([below])
    runs[-1] += [name for name in order[_LEADERS:] if least[leaders[-1]] <= greatest[name]]
    return [run for run in runs if len(run) > 1]


def _with_ties(sizes: pd.Series, order: list[str]) -> list[str]:
    """The leaders, and any others that equal the last of them."""
    leaders = order[:_LEADERS]
    return leaders + [n for n in order[_LEADERS:] if math.isclose(sizes[n], sizes[leaders[-1]], rel_tol=1e-6)]


def _directions(output: OutputView, names: list[str]) -> tuple[list[str], list[str]]:
    """Those of `names` with which the output rises, and those with which it falls, by a PRCC that holds."""
    rows = output.rows(PRCC.main)
    rows = rows[_stands_out(rows, PRCC.main) & ~noted(rows, NOT_MONOTONE)]
    signs = rows["value"].to_dict()
    return [n for n in names if signs.get(n, 0) > 0], [n for n in names if signs.get(n, 0) < 0]


INFERRED = "The reading is inferred: the paper does not state it."
WITH_CHANGES = "“With changes” needs an inferred reading, which the paper does not state."
_INDEX = re.compile(rf"\s*elasticity\(\s*({NAME.pattern})\s*,\s*({NAME.pattern})\s*\)\s*")


@dataclass(frozen=True)
class PublishedIndex:
    source: str
    output: str
    parameter: str
    published: str
    as_stated: float
    with_reading: float


def published_indices(comparison: pd.DataFrame) -> list[PublishedIndex]:
    """Those that are printed as numbers, and not as signs or bounds."""
    return [
        PublishedIndex(row.source, index[1], index[2], row.published, row.as_stated, row.with_reading)
        for row in comparison.itertuples()
        if (index := _INDEX.fullmatch(row.quantity)) and re.match(r"\s*[-+−–]?[.\d]", row.published)
    ]


def headline_indices(run: RunView) -> list[Index]:
    """Those that stand beside published ones."""
    return [kind for method in run.methods if method.headline for kind in method.indices]


_DOUBTS = ("not converged", FEW_SAMPLES, NO_INTERVAL, "absolute tolerance", ONE_VALUE, CORRELATED)


def output_findings(output: OutputView) -> list[Prose]:
    """Paragraphs on its size, on what drives it, on local indices, and on where the rankings disagree."""
    paragraphs = [
        sentences(_series(output) if output.record.series else _scalar(output)),
        sentences([*_drivers(output), *shortfalls(output), *gaps(output, local=False)]),
        sentences([*_local(output), *gaps(output, local=True), *_inert(output)]),
        sentences(_disagreements(output)),
    ]
    return [paragraph for paragraph in paragraphs if paragraph]


def published_finding(run: RunView) -> Prose:
    comparison = run.data.tables["comparison"]
    if comparison.empty:
        return ()
    count = f"{len(comparison)} published value{'s' * (len(comparison) > 1)}"
    reading = f" {WITH_CHANGES}" if comparison["with_reading"].notna().any() else ""
    checked = prose(
        f"Of {count} checked against the model: ", listed(verdicts(comparison.verdict)), ".", reading
    )
    return sentences([checked, run.caveat])


def _scalar(output: OutputView) -> Iterator[Prose | str]:
    name, unit = Name(output.name), f" {output.record.unit}".rstrip()
    for row in output.summary.itertuples():
        digits = digits_between(row.q025, row.q975, 4 if output.name == "R0" else 3)
        baseline, median, low, high = (
            significant(x, digits) for x in (row.baseline, row.median, row.q025, row.q975)
        )
        if baseline:
            yield prose(name, f" is {baseline}{unit} at the baseline.")
        elif output.run.model.kind in ("equations", "function"):
            yield prose(name, " is undefined at the baseline.")
        if not row.n:
            yield f"All {row.failed:,} samples failed." if row.failed else ""
            continue
        subject = prose("Over ", output.run.scope, ", ", name)
        if output.constant:
            yield prose(subject, f" stays at {median}{unit}.")
        else:
            yield prose(subject, f" has a median of {median}{unit} and a 95% interval of {low} to {high}.")
            if baseline not in ("", low, high) and not row.q025 <= row.baseline <= row.q975:
                yield "The baseline lies outside that interval."
        if pd.notna(row.p_above_1):
            count = round(row.p_above_1 * row.n)
            share = {0: "none", row.n: "every one"}.get(count, f"{count:,}")
            estimate = prose(", so P(", name, f" > 1) ≈ {probability(row.p_above_1)}")
            yield prose(f"It is above 1 in {share} of {row.n:,} samples", estimate * (0 < count < row.n), ".")
        if row.failed:
            yield f"This leaves out {row.failed:,} of {row.n + row.failed:,} samples, which failed."


def _series(output: OutputView) -> Iterator[Prose | str]:
    name, unit, summary = Name(output.name), f" {output.record.unit}".rstrip(), output.summary
    sampled = summary["median"].notna().any()
    column = "median" if sampled else "baseline"
    defined = summary[summary[column].notna()]
    if defined.empty:
        yield prose(name, " has no sampled or baseline values.")
        return

    def value(row: pd.Series) -> str:
        digits = digits_between(row["q025"], row["q975"], 3)
        middle, low, high = (significant(row[key], digits) for key in (column, "q025", "q975"))
        time = f"{significant(row['time'], 6, trim=True)} {output.run.model.time_unit}".rstrip()
        return f"{middle}{unit}{f' (95% interval {low} to {high})' * (low != high)} at t = {time}"

    top, last = defined.loc[defined[column].idxmax()], defined.iloc[-1]
    start = f"Over {output.run.scope}, the median of " if sampled else "At the baseline, "
    if top["time"] == last["time"] or significant(top[column], 8) == significant(defined[column].min(), 8):
        yield prose(start, name, f" ends at {value(last)}.")
    else:
        verb = "starts at" if top["time"] == summary["time"].min() else "reaches"
        yield prose(start, name, f" {verb} {value(top)}, its highest at any recorded time.")
        yield f"It ends at {value(last)}."
    if failed := summary["failed"].max():
        total = (summary["n"] + summary["failed"]).max()
        yield f"This leaves out up to {failed:,} of {total:,} samples, which failed."


def _drivers(output: OutputView) -> Iterator[Prose | str]:
    kind, name = output.ranked_by, Name(output.name)
    if kind is None or kind == ELASTICITY:
        return
    order = _influential(output, kind)
    if not order:
        yield prose(f"No {kind.noun} of ", name, " stands clear of 0 and of sampling noise.")
    elif not is_whole(output, kind):
        yield _mean_sizes(output, kind, order)
    else:
        rows, leaders = output.rows(kind), _with_ties(output.sizes(kind), order)
        whole = " of the whole series" * output.record.series
        yield prose(
            f"By the {kind.noun}{whole}, ",
            name,
            " depends most on ",
            listed([_with_index(rows, leader, kind, first=leader == order[0]) for leader in leaders], 5),
            ".",
        )
        if runs := _unsettled(rows, order):
            overlapping = [part for run in runs for part in (", and of ", named(run))][1:]
            evidence = "samples" if noted(rows, NO_INTERVAL).any() else "intervals"
            yield prose(f"The {evidence} leave open the order of ", *overlapping, ".")
        notes = (note for leader in leaders for note in rows.at[leader, "note"].split("; "))
        if doubts := dict.fromkeys(note for note in notes if any(doubt in note for doubt in _DOUBTS)):
            yield f"Treat these indices with care ({'; '.join(doubts)})."
        rising, falling = _directions(output, [n for n in leaders if n not in output.run.groups])
        trends = [
            prose(verb, named(names))
            for verb, names in (("rise with ", rising), ("fall with ", falling))
            if names
        ]
        if trends:
            yield prose(
                "It tends to " if kind == PRCC.main else "By PRCC it tends to ",
                *[part for t in trends for part in (", and to ", t)][1:],
                ".",
            )


def _with_index(rows: pd.DataFrame, name: str, kind: Index, *, first: bool) -> Prose:
    value, low, high = interval_texts(*rows.loc[name, ["value", "low", "high"]], kind=kind)
    interval = f"; {'95% interval ' * first}{low} to {high}" if low != high else ""
    return prose(Name(name), f" ({value}{interval})")


def _mean_sizes(output: OutputView, kind: Index, order: list[str]) -> Prose:
    sizes = output.sizes(kind)
    leaders = [prose(Name(name), f" ({significant(sizes[name], 3)})") for name in _with_ties(sizes, order)]
    return prose(
        f"Averaged in size over the times where it is defined, the {kind.noun} of ",
        Name(output.name),
        " is largest for ",
        listed(leaders, 5),
        ".",
    )


def _local(output: OutputView) -> Iterator[Prose]:
    if not len(output.sizes(ELASTICITY)):
        return
    order = _influential(output, ELASTICITY)
    if not order:
        yield prose("Every local index of ", Name(output.name), " that is defined is 0.")
    elif not is_whole(output, ELASTICITY):
        yield _mean_sizes(output, ELASTICITY, order)
    else:
        values = output.rows(ELASTICITY)["value"]
        leaders = _with_ties(output.sizes(ELASTICITY), order)
        yield prose(
            "At the baseline, the local index is largest in size for ",
            listed([prose(Name(n), f" ({significant(values[n], 3)})") for n in leaders], 6),
            ". To first order, a 1% rise in ",
            "the size of " * (output.run.parameters[order[0]].baseline < 0),
            Name(order[0]),
            " changes ",
            "the size of " * bool((output.summary["baseline"] < 0).any()),
            Name(output.name),
            f" by {'+' * bool(values[order[0]] > 0)}{significant(values[order[0]], 3)}%.",
        )


def gaps(output: OutputView, *, local: bool) -> Iterator[Prose]:
    """The indices that are withheld or undefined, with the reasons. Of a series, those that always are."""
    missed: dict[tuple[str, tuple[str, ...]], list[str]] = {}
    for kind in (kind for kind in output.run.ranked_by if (kind == ELASTICITY) == local):
        rows = output.rows(kind, timed=output.record.series)
        missing = rows[~rows.index.isin(rows.index[rows["value"].notna()])]
        last = missing[~missing.index.duplicated(keep="last")]
        for reason, part in last.groupby("note", sort=False):
            names = () if len(part) == rows.index.nunique() else tuple(part.index)
            missed.setdefault((reason, names), []).append(
                LOCAL.label if local else kind.heading.removesuffix(" total")
            )
    for (reason, names), methods in missed.items():
        state = "withheld" if reason.startswith("withheld") else "undefined"
        subject = prose("The ", listed(methods), " indices of ", Name(output.name), f" are {state}")
        yield prose(
            subject, prose(" for ", named(names)) if names else (), f": {reason.removeprefix('withheld: ')}."
        )
    if not local and output.name in output.run.record.withheld and output.ranked_by not in (None, ELASTICITY):
        yield prose(
            "Some indices of ", Name(output.name), " are withheld, because too many evaluations failed."
        )


def _inert(output: OutputView) -> Iterator[Prose]:
    rows = pd.concat(output.rows(kind, timed=output.record.series) for kind in (ELASTICITY, PRCC.main))
    inert = rows.index[noted(rows, OUT_OF_REACH)].unique()
    if len(inert):
        yield prose(
            "By the structure of the model, ", named(inert), " cannot affect ", Name(output.name), "."
        )


def _disagreements(output: OutputView) -> Iterator[Prose | str]:
    ranking = output.ranking
    if ELASTICITY.name not in ranking:
        return
    rivals = {k.name: k for k in output.run.ranked_by if k != ELASTICITY and k.name in ranking}
    both = ranking[ranking[ELASTICITY.name].notna() & ranking[list(rivals)].notna().any(axis=1)]
    flagged = both[both["disagree"].astype(bool)]
    if len(flagged):
        # The note ends with the method that the local ranks were held against.
        rival = flagged["note"].iloc[0].rpartition("(")[2].rstrip(")")
        words = (" by the local index", f" by the {rivals[rival].noun}")
        moves: list[str | Name] = []
        for row in flagged.to_dict("records"):
            local, other = (_ordinal(row[method]) for method in (ELASTICITY.name, rival))
            moves += ["; ", Name(row["parameter"]), f" is {local}{words[0]} but {other}{words[1]}"]
            words = ("", "")
        yield prose("Local and global rankings disagree. Among the varied parameters, ", *moves[1:], ".")
    elif len(both) > 1:
        yield "No parameter that leads in the local or the global ranking stands far lower in the other."


def _ordinal(rank: float) -> str:
    ending = "th" if rank % 100 in (11, 12, 13) else {1: "st", 2: "nd", 3: "rd"}.get(int(rank) % 10, "th")
    return f"{rank:.0f}{ending}"
