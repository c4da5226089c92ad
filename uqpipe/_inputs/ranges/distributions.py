"""The distributions. Each way of writing one is a function, registered under the family's name.

A function's positional arguments are `low`, `high` and `baseline` of the row, where it uses them. Its
keyword-only arguments are those that users write in the call.
"""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from uqpipe._tables.numbers import CellError

# The gap between 1 and the float below it: the furthest into a tail that both ends can reach.
_TAIL = 2.0**-53
FITTED = ("normal", "lognormal", "gamma", "beta")


@dataclass(frozen=True)
class Law:
    """A distribution, ready to sample. `mass` is the probability that truncation leaves."""

    ppf: Callable[[np.ndarray], np.ndarray]
    support: tuple[float, float]
    mass: float = 1.0

    def inverted(self) -> "Law":
        """The distribution of the reciprocal."""
        least, greatest = self.support
        if least < 0:
            raise CellError("can be 0 or less before it is inverted. Give the row a high.")
        return Law(lambda u: 1 / self.ppf(1 - u), (1 / greatest, 1 / least if least else math.inf), self.mass)


@dataclass(frozen=True)
class Form:
    """One way of writing a family: the row's fields and the named arguments that it takes."""

    fields: tuple[str, ...]
    arguments: tuple[str, ...]
    build: Callable[..., Law]
    truncated: bool


FAMILIES: dict[str, list[Form]] = {}


def _register(family: str, *, truncated: bool = False) -> Callable[[Callable[..., Law]], Callable[..., Law]]:
    """Add a form. The bounds of a `truncated` one are optional, and infinite when not given."""

    def add(build: Callable[..., Law]) -> Callable[..., Law]:
        parameters = inspect.signature(build).parameters.values()
        arguments = tuple(p.name for p in parameters if p.kind is p.KEYWORD_ONLY)
        fields = tuple(p.name for p in parameters if p.name not in arguments)
        FAMILIES.setdefault(family, []).append(Form(fields, arguments, build, truncated))
        return build

    return add


def _stats() -> Any:
    from scipy import stats

    return stats


def _positive(**arguments: float) -> None:
    for name, value in arguments.items():
        if not value > 0:
            raise CellError(f"needs {name} above 0, but it is {value:g}.")


def _truncate(frozen: Any, low: float, high: float) -> Law:
    start, end = frozen.support()
    low, high = max(low, float(start)), min(high, float(end))
    below, above = frozen.cdf(low), frozen.sf(high)
    mass = frozen.sf(low) - above if below > 0.5 else frozen.cdf(high) - below
    if not mass > 1e-290:
        raise CellError("has no probability between the row's low and high. Check the arguments and units.")

    def ppf(u: np.ndarray) -> np.ndarray:
        u = np.clip(u, _TAIL, 1 - _TAIL)
        left = below + u * mass
        # Probabilities near 1 have lost their digits, so the upper half counts from the other end.
        upper = left > 0.5
        values = np.empty_like(u)
        values[~upper] = frozen.ppf(left[~upper])
        values[upper] = frozen.isf(above + (1 - u[upper]) * mass)
        return values

    return Law(ppf, (low, high), float(mass))


@_register("fixed")
def _fixed(baseline: float) -> Law:
    return Law(lambda u: np.full_like(u, baseline), (baseline, baseline))


@_register("uniform")
def _uniform(low: float, high: float) -> Law:
    return Law(lambda u: (1 - u) * low + u * high, (low, high))


@_register("loguniform")
def _loguniform(low: float, high: float) -> Law:
    if low <= 0:
        raise CellError(
            f"cannot start at {low:g}: a log-uniform range needs a low above 0. "
            "Give the smallest value that matters, or use uniform."
        )
    return Law(lambda u: np.exp((1 - u) * math.log(low) + u * math.log(high)), (low, high))


@_register("integer")
def _integer(low: float, high: float) -> Law:
    if low % 1 or high % 1:
        raise CellError(f"needs whole numbers for low and high, but they are {low:g} and {high:g}.")
    return Law(lambda u: low + np.floor(u * (high - low + 1)), (low, high))


def _peak(low: float, high: float, mode: float) -> float:
    if not low <= mode <= high:
        raise CellError(f"needs its mode, {mode:g}, between low and high ({low:g} to {high:g}).")
    return (mode - low) / (high - low)


@_register("triangular")
def _triangular(low: float, high: float, *, mode: float) -> Law:
    return _truncate(_stats().triang(_peak(low, high, mode), low, high - low), low, high)


@_register("pert")
def _pert(low: float, high: float, *, mode: float) -> Law:
    peak = _peak(low, high, mode)
    return _truncate(_stats().beta(1 + 4 * peak, 5 - 4 * peak, low, high - low), low, high)


@_register("normal", truncated=True)
def _normal(low: float, high: float, *, mean: float, sd: float) -> Law:
    _positive(sd=sd)
    return _truncate(_stats().norm(mean, sd), low, high)


@_register("lognormal", truncated=True)
def _lognormal_by_moments(low: float, high: float, *, mean: float, sd: float) -> Law:
    _positive(mean=mean, sd=sd)
    variance = math.log1p((sd / mean) ** 2)
    return _lognormal(low, high, meanlog=math.log(mean) - variance / 2, sdlog=math.sqrt(variance))


@_register("lognormal", truncated=True)
def _lognormal_by_median(low: float, high: float, *, median: float, gsd: float) -> Law:
    _positive(median=median)
    if gsd <= 1:
        raise CellError(f"needs gsd above 1, as it is a factor, but it is {gsd:g}.")
    return _truncate(_stats().lognorm(math.log(gsd), scale=median), low, high)


@_register("lognormal", truncated=True)
def _lognormal(low: float, high: float, *, meanlog: float, sdlog: float) -> Law:
    _positive(sdlog=sdlog)
    return _truncate(_stats().lognorm(sdlog, scale=math.exp(meanlog)), low, high)


@_register("gamma", truncated=True)
def _gamma_by_moments(low: float, high: float, *, mean: float, sd: float) -> Law:
    _positive(mean=mean, sd=sd)
    return _gamma(low, high, shape=(mean / sd) ** 2, scale=sd**2 / mean)


@_register("gamma", truncated=True)
def _gamma(low: float, high: float, *, shape: float, scale: float) -> Law:
    _positive(shape=shape, scale=scale)
    return _truncate(_stats().gamma(shape, scale=scale), low, high)


@_register("gamma", truncated=True)
def _gamma_by_rate(low: float, high: float, *, shape: float, rate: float) -> Law:
    _positive(rate=rate)
    return _gamma(low, high, shape=shape, scale=1 / rate)


@_register("beta", truncated=True)
def _beta_by_moments(low: float, high: float, *, mean: float, sd: float) -> Law:
    _positive(sd=sd)
    size = mean * (1 - mean) / sd**2 - 1
    if size <= 0:
        raise CellError("needs a mean between 0 and 1, and an sd below sqrt(mean*(1 - mean)).")
    return _beta(low, high, alpha=mean * size, beta=(1 - mean) * size)


@_register("beta", truncated=True)
def _beta(low: float, high: float, *, alpha: float, beta: float) -> Law:
    _positive(alpha=alpha, beta=beta)
    if -math.inf < low < 0 or 1 < high < math.inf:
        raise CellError("lies between 0 and 1: low and high truncate it and do not stretch it. Use pert.")
    return _truncate(_stats().beta(alpha, beta), low, high)


@_register("weibull", truncated=True)
def _weibull(low: float, high: float, *, shape: float, scale: float) -> Law:
    _positive(shape=shape, scale=scale)
    return _truncate(_stats().weibull_min(shape, scale=scale), low, high)


@_register("exponential", truncated=True)
def _exponential(low: float, high: float, *, mean: float) -> Law:
    _positive(mean=mean)
    return _truncate(_stats().expon(scale=mean), low, high)


@_register("exponential", truncated=True)
def _exponential_by_rate(low: float, high: float, *, rate: float) -> Law:
    _positive(rate=rate)
    return _exponential(low, high, mean=1 / rate)


@_register("laplace", truncated=True)
def _laplace(low: float, high: float, *, location: float, scale: float) -> Law:
    _positive(scale=scale)
    return _truncate(_stats().laplace(location, scale), low, high)


@_register("loglaplace", truncated=True)
def _loglaplace(low: float, high: float, *, location: float, scale: float) -> Law:
    _positive(scale=scale)
    return _truncate(_stats().loglaplace(1 / scale, scale=math.exp(location)), low, high)


@_register("cauchy", truncated=True)
def _cauchy(low: float, high: float, *, location: float, scale: float) -> Law:
    _positive(scale=scale)
    return _truncate(_stats().cauchy(location, scale), low, high)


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
