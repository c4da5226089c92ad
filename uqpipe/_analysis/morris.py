"""Morris screening: the mean, mean size and spread of each factor's elementary effects, by SALib."""

from typing import cast

import numpy as np

from uqpipe._analysis.estimate import OUT_OF_REACH, Estimate, Findings, out_of_reach
from uqpipe._analysis.responses import Responses
from uqpipe._sampling.morris import LEVELS, MorrisDesign

_LEAST_TRAJECTORIES = 4


def morris(responses: Responses) -> Findings:
    from SALib.analyze.morris import analyze
    from scipy.special import stdtrit

    design, output = cast(MorrisDesign, responses.design), responses.output
    trajectories = responses.tally.kept.reshape(output.points, design.blocks, design.block_rows)
    complete = ~np.isnan(trajectories).any(axis=2)
    counts = complete.sum(axis=1)
    mu, mu_star, sigma, margin = np.full((4, len(design.factors), output.points), np.nan)
    for time in np.flatnonzero(responses.usable & (counts >= _LEAST_TRAJECTORIES)):
        grid = design.grid[complete[time]].reshape(-1, len(design.names))
        # Scaled, so that the squares behind sigma neither overflow nor vanish.
        scale = responses.tally.greatest[time] - responses.tally.least[time]
        values = trajectories[time, complete[time]].ravel() / scale
        found = analyze(
            design.problem, grid, values, num_levels=LEVELS, seed=responses.inputs.random("morris")
        )
        for array, key in ((mu, "mu"), (mu_star, "mu_star"), (sigma, "sigma"), (margin, "mu_star_conf")):
            array[:, time] = scale * np.asarray(found[key])

    def estimate(method: str, value: np.ndarray, margin: np.ndarray | float = np.nan) -> Estimate:
        return Estimate.of(output.name, method, list(design.factors), responses.times, value, margin)

    several = np.array([[len(names) > 1] for names in design.factors.values()])
    inert = np.array([[out_of_reach(output, names).all()] for names in design.factors.values()])
    no_direction = "a group's parameters move in different directions: read morris_mu_star"
    mu_margin = stdtrit(counts - 1, 0.975) * sigma / np.sqrt(np.maximum(counts, 1))
    estimates = [
        estimate("morris_mu", mu, mu_margin).undefined(several, no_direction),
        estimate("morris_mu_star", mu_star, margin),
        estimate("morris_sigma", sigma).undefined(several, no_direction),
    ]
    noted = [
        found.noted(inert, OUT_OF_REACH)
        .noted((mu_star == 0) & ~inert, "no effect in any sample")
        .undefined(counts < _LEAST_TRAJECTORIES, "too few trajectories are free of failures")
        for found in estimates
    ]
    unit = f"of {design.blocks} trajectories"
    return Findings([responses.screen(found, design.blocks - counts, unit) for found in noted])
