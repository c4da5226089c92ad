"""Cost-effectiveness: what each strategy averts, at what cost, and which are worth considering at all."""

import numpy as np
import pandas as pd

STRONG, EXTENDED = "strong", "extended"
# Costs and harms that differ by less than this share of the largest are equal, within the optimiser's error.
_TIED = 1e-6


def effectiveness(cost: np.ndarray, harm: np.ndarray, is_ranked: np.ndarray) -> pd.DataFrame:
    """A row for each strategy. The first is the reference, and of two that are tied the earlier stands."""
    spent, averted = cost - cost[0], harm[0] - harm
    is_ranked = is_ranked & np.isfinite(cost) & np.isfinite(harm)
    least_cost, least_harm = (_TIED * abs(each[is_ranked]).max(initial=0) for each in (cost, harm))
    rows, dominance = np.flatnonzero(is_ranked).tolist(), np.full(len(cost), "", dtype=object)

    def beats(a: int, b: int) -> bool:
        is_no_worse = cost[a] <= cost[b] + least_cost and harm[a] <= harm[b] + least_harm
        return is_no_worse and (a < b or cost[a] < cost[b] - least_cost or harm[a] < harm[b] - least_harm)

    def ratio(a: int, b: int) -> float:
        return (cost[b] - cost[a]) / (harm[a] - harm[b])

    dominance[[b for b in rows if any(beats(a, b) for a in rows)]] = STRONG
    frontier: list[int] = []
    for row in sorted((row for row in rows if not dominance[row]), key=lambda row: -harm[row]):
        while len(frontier) > 1 and ratio(*frontier[-2:]) > ratio(frontier[-1], row):
            dominance[frontier.pop()] = EXTENDED
        frontier.append(row)
    icer, acer = np.full((2, len(cost)), np.nan)
    icer[frontier[1:]] = list(map(ratio, frontier, frontier[1:]))
    np.divide(spent, averted, out=acer, where=averted > least_harm)
    dominated = pd.Series(dominance != "").where(is_ranked)
    return pd.DataFrame(
        {"averted": averted, "acer": acer, "icer": icer, "dominated": dominated, "dominance": dominance}
    )
