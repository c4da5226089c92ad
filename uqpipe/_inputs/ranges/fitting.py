"""A distribution's arguments, from what else its row gives."""

import math

import numpy as np

from uqpipe._tables.notation import CellError

FITTED = ("normal", "lognormal", "gamma", "beta")


def from_interval(family: str, low: float, high: float, level: float) -> dict[str, float]:
    """The arguments for which `low` to `high` is the central interval of probability `level`."""
    from scipy import optimize, special

    tails = np.array([1 - level, 1 + level]) / 2
    width = 2 * float(special.ndtri(tails[1]))
    if family == "normal":
        return {"mean": (low + high) / 2, "sd": (high - low) / width}
    if low <= 0 or (family == "beta" and high >= 1):
        raise CellError(f"cannot have {low:g} to {high:g} as its {level:.0%} interval. Give its arguments.")
    spread = math.log(high / low) / width
    if family == "lognormal":
        return {"meanlog": math.log(low * high) / 2, "sdlog": spread}

    def misfit(logs: np.ndarray) -> np.ndarray:
        first, second = np.exp(logs)
        ends = np.array([low, high])
        cdf = (
            special.gammainc(first, ends / second)
            if family == "gamma"
            else special.betainc(first, second, ends)
        )
        return special.ndtri(np.clip(cdf, 1e-300, 1 - 1e-16)) - special.ndtri(tails)

    shape, centre = 1 / spread**2 + 0.3, (low + high) / 2
    size = max(centre * (1 - centre) * (width / (high - low)) ** 2 - 1, 1)
    start = [shape, centre / shape] if family == "gamma" else [centre * size, (1 - centre) * size]
    found = optimize.least_squares(misfit, np.log(start), xtol=1e-14, ftol=1e-14, gtol=1e-14)
    if not np.abs(found.fun).max() < 1e-8:
        raise CellError(f"could not be fitted to the interval {low:g} to {high:g}. Give its arguments.")
    names = ("shape", "scale") if family == "gamma" else ("alpha", "beta")
    return {name: math.exp(log) for name, log in zip(names, found.x, strict=True)}


def names_by_mean(family: str, numbers: list[float], mean: float) -> tuple[str, ...]:
    """The names of unnamed arguments, if just one convention gives the distribution this mean."""
    means: dict[tuple[str, ...], float] = {}
    if family == "gamma" and len(numbers) == 2 and numbers[1] > 0:
        first, second = numbers
        means = {("shape", "scale"): first * second, ("shape", "rate"): first / second, ("mean", "sd"): first}
    elif family == "exponential" and len(numbers) == 1 and numbers[0] > 0:
        means = {("mean",): numbers[0], ("rate",): 1 / numbers[0]}
    near = [names for names, value in means.items() if math.isclose(value, mean, rel_tol=0.3)]
    return near[0] if len(near) == 1 and math.isclose(means[near[0]], mean, rel_tol=0.05) else ()
