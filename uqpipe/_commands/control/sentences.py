"""The main answers of a comparison of strategies."""

from collections.abc import Iterator, Mapping

import pandas as pd

from uqpipe._errors import listed

_MOST_ARCS = 5
_WORDS = {"lower": "at its lower bound", "upper": "at its upper bound", "singular": "on a singular arc"}


def leader(strategies: pd.DataFrame) -> str:
    """The converged strategy with the lowest objective. Of those that tie, it is the first."""
    sure = strategies[strategies["converged"] & strategies["objective"].notna()]
    lowest = sure["objective"].min()
    return next(iter(sure["strategy"][sure["objective"] <= lowest + 1e-6 * abs(lowest)]), "")


def strongest(prcc: pd.DataFrame, strategy: str, quantity: str) -> pd.DataFrame:
    """The rows of the PRCCs that stand out from the noise, the largest first."""
    rows = prcc[(prcc["strategy"] == strategy) & (prcc["quantity"] == quantity) & (prcc["p_holm"] < 0.05)]
    return rows.sort_values("value", key=abs, ascending=False)


def summary(tables: Mapping[str, pd.DataFrame]) -> list[str]:
    table = tables["strategies"]
    if len(unsure := table["strategy"][~table["converged"]]):
        return [f"The search did not converge for {listed(list(unsure))}, so no strategy is called the best."]
    return list(_answers(tables, leader(table))) if leader(table) else []


def _answers(tables: Mapping[str, pd.DataFrame], best: str) -> Iterator[str]:
    table = tables["strategies"].set_index("strategy")
    lowest, resting = table["objective"][best], table["objective"].iloc[0]
    if best != table.index[0]:
        against = f", against {resting:.6g} with no control" * pd.notna(resting)
        yield f"The objective is lowest under {best}: {lowest:.6g}{against}."
    elif len(table) > 1:
        yield f"No schedule does better than no control, whose objective is {lowest:.6g}."
    arcs = tables["arcs"][tables["arcs"]["strategy"] == best]
    for name, own in list(arcs.groupby("control", sort=False))[:_MOST_ARCS]:
        if len(own) <= _MOST_ARCS and own["kind"].isin(_WORDS).all():
            parts = [f"{_WORDS[row.kind]} until t = {row.end:.4g}" for row in own.itertuples()]
            yield f"There {name} is {', then '.join(parts)}."
    if "icer" in table and len(frontier := table.dropna(subset="icer").sort_values("averted")):
        steps = [f"{name}, with an ICER of {ratio:.4g}" for name, ratio in frontier["icer"].items()]
        first = table[table["dominated"].eq(False) & table["icer"].isna()].index[0]
        yield f"From {first}, the cost-effectiveness frontier leads to {'; then '.join(steps)}."
    if "robustness" in tables and tables["robustness"]["p_best"].notna().any():
        top = tables["robustness"].sort_values("p_best", ascending=False, kind="stable").iloc[0]
        share = f"{top['p_best']:.1%} of samples"
        yield f"Held fixed over the ranges, the schedule of {top['strategy']} is best in {share}."
        if len(own := strongest(tables["prcc"], top["strategy"], "objective").head(3)):
            leading = [f"{row.parameter} ({row.value:+.2f})" for row in own.itertuples()]
            yield f"By PRCC, its objective depends most on {listed(leading)}."
