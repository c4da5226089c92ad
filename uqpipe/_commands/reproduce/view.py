"""How the claims of papers fared."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from uqpipe._inputs.printed import VERDICTS, read_printed
from uqpipe._ode.model import OdeModel
from uqpipe._report.claims import claims_brief
from uqpipe._report.numbers import Briefs
from uqpipe._report.plots import marks
from uqpipe._report.plots.panels import RULE, Drawing, Drawings, panels, wrapped
from uqpipe._report.style import PALETTE
from uqpipe._results.data import ResultData

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURS = (PALETTE[0], PALETTE[9], PALETTE[1])
_MOST_NUMBERS = 60


def _models(data: ResultData) -> dict[str, OdeModel]:
    return {each.name: each.equations for each in data.inputs if each.equations}


def brief(data: ResultData) -> Briefs:
    table = data.tables["comparison"]
    for name, model in _models(data).items():
        own, is_alone = table[table["model"] == name], len(data.inputs) == 1
        title = "Published claims" if is_alone else ": ".join(dict.fromkeys([name, model.record.title]))
        yield from claims_brief(own, model.caveat, title, has_notes=is_alone)
    if len(data.inputs) > 1:
        yield "\nThe notes in comparison.csv give the settings of each claim."


def drawings(data: ResultData) -> Drawings:
    table, titles = data.tables["comparison"], {name: x.record.title for name, x in _models(data).items()}
    found = {
        "verdicts": Drawing("The number of claims with each verdict.", partial(_verdicts, table, titles))
    }
    printed = [read_printed(text) for text in table["published"]]
    numbers = np.array([float(each.number) if each and not each.relation else 0 for each in printed])
    for model, rows in table.assign(number=numbers)[numbers != 0].groupby("model", sort=False):
        caption = f"Each computed number of {model} over the published one. They agree at 1."
        found[f"numbers-{model}"] = Drawing(
            caption, partial(_numbers, rows.head(_MOST_NUMBERS), titles[model])
        )
    return found


def _verdicts(table: pd.DataFrame, titles: Mapping[str, str]) -> "Figure":
    figure, (axes,) = panels("Published claims", 1, height=0.8 + 0.45 * len(titles))
    counts = pd.crosstab(table["model"], table["verdict"]).reindex(
        list(titles), columns=VERDICTS, fill_value=0
    )
    starts = counts.cumsum(axis=1) - counts
    for verdict, colour in zip(VERDICTS, _COLOURS, strict=True):
        look = {"left": starts[verdict].to_numpy(), "label": verdict}
        bars = marks.bars(axes, range(len(titles)), counts[verdict], 0.6, color=colour, **look)
        texts = [str(count or "") for count in counts[verdict]]
        axes.bar_label(bars, texts, label_type="center", color="white" if colour == _COLOURS[0] else "black")
    axes.set_yticks(range(len(titles)), [wrapped(title, 36) for title in titles.values()])
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.set(xlabel="Claims", ylim=(len(titles) - 0.5, -0.5))
    figure.legend(loc="outside lower center", ncols=len(VERDICTS))
    return figure


def _numbers(rows: pd.DataFrame, title: str) -> "Figure":
    figure, (axes,) = panels(title, 1, height=0.9 + 0.34 * len(rows))
    axes.axvline(1, **RULE)
    shown = (
        ("as_stated", "as the paper states it", "o", 0),
        ("with_reading", "with an inferred reading", "D", 1),
    )
    for column, words, marker, colour in shown:
        if rows[column].notna().any():
            ratios = rows[column] / rows["number"]
            marks.points(axes, ratios, range(len(rows)), color=PALETTE[colour], marker=marker, label=words)
    texts = [
        f"{row.source}: {row.quantity} = {row.published}".removeprefix(": ") for row in rows.itertuples()
    ]
    axes.set_yticks(range(len(rows)), [wrapped(text, 50) for text in texts])
    low, high = axes.get_xlim()
    axes.set(xlabel="Computed / published", xlim=(min(low, 0), max(high, 1.5)), ylim=(len(rows) - 0.5, -0.5))
    axes.grid(axis="y")
    if axes.get_legend_handles_labels()[0]:
        figure.legend(loc="outside lower center", ncols=2)
    return figure
