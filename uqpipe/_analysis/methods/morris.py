"""Morris screening: the mean, mean size and spread of each factor's elementary effects."""

from typing import cast

import numpy as np

from uqpipe._analysis.estimate import (
    NO_EFFECT,
    OUT_OF_REACH,
    TOO_FEW_FOR_INTERVAL,
    Caution,
    Estimate,
    Estimation,
    out_of_reach,
)
from uqpipe._analysis.methods.record import Article, Index, Method, Sentences, Usage
from uqpipe._analysis.responses import Responses
from uqpipe._errors import listed
from uqpipe._inputs.designs.first_edition import LEVELS, GridDesign
from uqpipe._inputs.designs.morris import LEAST_TRAJECTORIES, MorrisDesign, count_of_values

_MU = Index("morris_mu", "Morris μ", "Morris μ", signed=True, decimals=None)
_MU_STAR = Index("morris_mu_star", "Morris μ*", "Morris μ*", decimals=None, legend="μ*")
_SIGMA = Index("morris_sigma", "Morris σ", "Morris σ", decimals=None, legend="σ")
# A mean size below this share of the largest is round-off.
_NEGLIGIBLE = 1e-9
_OFF_GRID = (
    f"The {LEVELS} levels of this Morris design may have missed an effect on {{}}: they skip whole numbers, "
    "and can lie a period apart. Draw the design again with `uqpipe sample`."
)


def _morris(responses: Responses) -> Estimation:
    from scipy.special import stdtrit

    design, output, tally = cast(MorrisDesign, responses.design), responses.output, responses.tally
    trajectories = tally.kept.reshape(output.points, design.blocks, design.block_rows)
    complete = ~np.isnan(trajectories).any(axis=2)
    counts = complete.sum(axis=1)
    mu, mu_star, sigma, sigma_star = np.full((4, len(design.factors), output.points), np.nan)
    for time in np.flatnonzero(responses.usable & (counts >= LEAST_TRAJECTORIES)):
        # Scaled, so that the squares behind sigma neither overflow nor vanish.
        scale = tally.greatest[time] - tally.least[time]
        changes = np.take_along_axis(np.diff(trajectories[time]), design.paths.turns, axis=1)
        effects = (changes / scale / design.steps)[complete[time]]
        for mean, spread, values in ((mu, sigma, effects), (mu_star, sigma_star, np.abs(effects))):
            mean[:, time], spread[:, time] = scale * values.mean(axis=0), scale * values.std(axis=0, ddof=1)

    def estimate(index: Index, value: np.ndarray, spread: np.ndarray | float = np.nan) -> Estimate:
        margin = stdtrit(counts - 1, 0.975) * spread / np.sqrt(np.maximum(counts, 1))
        found = Estimate.of(output.name, index.name, list(design.factors), responses.times, value, margin)
        scarce = responses.tails.scarce() & ~np.isnan(margin) & ~inert
        return found.without_interval(scarce, TOO_FEW_FOR_INTERVAL)

    several = np.array([[len(names) > 1] for names in design.factors.values()])
    inert = np.array([[out_of_reach(output, names).all()] for names in design.factors.values()])
    no_direction = "a group's parameters move in different directions: read morris_mu_star"
    estimates = [
        estimate(_MU, mu, sigma).undefined(several, no_direction),
        estimate(_MU_STAR, mu_star, sigma_star),
        estimate(_SIGMA, sigma).undefined(several, no_direction),
    ]
    noted = [
        found.noted(inert, OUT_OF_REACH)
        .noted((mu_star == 0) & ~inert, NO_EFFECT)
        .undefined(counts < LEAST_TRAJECTORIES, "too few trajectories are free of failures")
        for found in estimates
    ]
    unit = f"of {design.blocks} trajectories"
    return Estimation(
        [responses.screen(found, design.blocks - counts, unit) for found in noted],
        cautions=_off_grid(design, output.name, mu_star) if isinstance(design, GridDesign) else [],
    )


def _off_grid(design: GridDesign, output: str, mu_star: np.ndarray) -> list[Caution]:
    """A warning on the factors that have values between the levels, or that showed no effect at any time."""
    skipped = {p.name for p in design.parameters if p.integer and count_of_values(p) > LEVELS}
    unseen = ((mu_star > _NEGLIGIBLE * np.fmax.reduce(mu_star)).sum(axis=1) == 0) & ~np.isnan(mu_star).all()
    names = [
        factor
        for (factor, members), is_unseen in zip(design.factors.items(), unseen, strict=True)
        if is_unseen or skipped.intersection(members)
    ]
    return [Caution(_OFF_GRID, output, f"of {listed(names)}")] if names else []


def _describe(usage: Usage) -> Sentences:
    yield from ("Elementary effects", [_MORRIS, _CAMPOLONGO])
    yield f" were computed along {usage.samples:,} trajectories "
    if usage.first_edition:
        yield f"on a grid of {LEVELS} levels. "
    else:
        yield "from stratified starting points, with random steps of a quarter to three quarters of each "
        yield "parameter’s range of quantiles in place of a grid. "


_MORRIS = Article(
    "Morris, M. (1991). Factorial sampling plans for preliminary computational experiments. Technometrics "
    "33, 161–174. doi:10.1080/00401706.1991.10484804"
)
_CAMPOLONGO = Article(
    "Campolongo, F. and Cariboni, J. and Saltelli, A. (2007). An effective screening design for sensitivity "
    "analysis of large models. Environmental Modelling & Software 22, 1509–1518. "
    "doi:10.1016/j.envsoft.2006.10.004"
)
MORRIS = Method(
    name="morris",
    label="Morris",
    title="Elementary effects",
    meaning="Morris μ* is the mean size of the elementary effects and σ their spread, in the output’s unit.",
    describe=_describe,
    indices=(_SIGMA, _MU_STAR),
    design="morris",
    estimator=_morris,
    takes_groups=True,
    precedence=40,
    mention=40,
    columns=(_MU_STAR, _MU, _SIGMA),
    width=5,
)
