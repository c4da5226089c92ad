"""How often the 95% intervals cover the truth, over many seeds.

    python benchmarks/interval_coverage.py [--seeds 200] [--method efast]

Prints a Markdown table. Empty intervals are not counted. Exits with 1 if a case covers less
than 93% of the time over all its indices or 85% for any one, unless most of its runs warn of a heavy tail; or
if a smooth case's intervals are over 1.6 times as wide as they need be. eFAST is held to 90% over all.
"""

import argparse
import sys
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special
from scipy.stats import qmc

import uqpipe
from uqpipe._analysis.analysis import analyse
from uqpipe._analysis.methods import METHODS
from uqpipe._catalogue import built_in_tables
from uqpipe._evaluation.contracts import Output
from uqpipe._inputs.designs import Design, make_design
from uqpipe._inputs.ranges import load_ranges

MEAN, WORST, WIDEST = {"prcc": 0.93, "sobol": 0.93, "efast": 0.9}, 0.85, 1.6


@dataclass(frozen=True)
class Case:
    """A function of independent inputs with one `law`, whose indices are known."""

    title: str
    method: str
    law: object
    inputs: int
    model: Callable[[np.ndarray], np.ndarray]
    truth: Mapping[str, np.ndarray]
    is_smooth: bool = True
    sizes = (256, 4096)

    def run(self, samples: int, seed: int):
        """The indices and the warnings."""
        parameters = load_ranges({f"x{i}": self.law for i in range(self.inputs)}).parameters
        kind, pairs = METHODS[self.method].design, "sobol_second" in self.truth
        design = make_design(kind, parameters, samples=samples, seed=seed, second_order=pairs)
        return analyse({kind: Computed(design, self.model)}, [Output("y")], methods=[self.method], seed=seed)


class BedNets:
    """R0 of a built-in model, through the whole of `run`. A size of None is the one that it chooses."""

    title, method, is_smooth, sizes = "R0 of `malaria-bednets`", "sobol", False, (4096, None)

    def run(self, samples: int | None, seed: int):
        return uqpipe.run("malaria-bednets", outputs="R0", methods="sobol", samples=samples, seed=seed)

    @cached_property
    def truth(self) -> dict[str, np.ndarray]:
        """From two million base points, with none of uqpipe's designs or estimators."""
        model = uqpipe.load_model("malaria-bednets")
        varied, sums = (
            [
                row
                for row in load_ranges(built_in_tables() / "malaria-bednets.csv").parameters
                if not row.fixed
            ],
            [],
        )
        sequence = qmc.Sobol(2 * len(varied), bits=64, seed=12345)

        def r0(columns):
            return model.evaluate(columns, outputs=["R0"])["R0"].to_numpy() - 2.5

        for _ in range(32):
            a, b = (
                {row.name: row.ppf(u) for row, u in zip(varied, half, strict=True)}
                for half in np.split(sequence.random(2**16).T, 2)
            )
            ya, yb = r0(a), r0(b)
            changes = np.array([r0(a | {name: b[name]}) - ya for name in a])
            sums.append([*(yb * changes).mean(axis=1), *(changes**2).mean(axis=1) / 2, np.var([ya, yb])])
        *partial, whole = np.mean(sums, axis=0)
        return dict(zip(["sobol_first", "sobol_total"], np.split(np.array(partial) / whole, 2), strict=True))


@dataclass(frozen=True)
class Computed:
    design: Design
    model: Callable[[np.ndarray], np.ndarray]

    def design_of(self, output: str) -> Design:
        return self.design

    def read(self, output: Output, start: int, stop: int) -> np.ndarray:
        return self.model(self.design.values(start, stop))[:, None]


def ishigami() -> Case:
    first, second, joint = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225
    shares = np.array([[first, second, 0], [first + joint, second, joint], [0, joint, 0]])
    truth = dict(
        zip(["sobol_first", "sobol_total", "sobol_second"], shares / (first + second + joint), strict=True)
    )

    def model(x: np.ndarray) -> np.ndarray:
        return np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2

    return Case("Ishigami", "sobol", (-np.pi, np.pi), 3, model, truth)


def product_indices(variances: np.ndarray) -> dict[str, np.ndarray]:
    """The indices of a product of independent factors with mean 1 and these variances."""
    square = np.prod(1 + variances)
    first = variances / (square - 1)
    return {"sobol_first": first, "sobol_total": first * square / (1 + variances)}


def sobol_g() -> Case:
    a = np.array([0, 1, 4.5, 9, 99, 99, 99, 99])
    truth = product_indices(1 / (3 * (1 + a) ** 2))
    return Case(
        "Sobol-G", "sobol", (0, 1), 8, lambda x: np.prod((np.abs(4 * x - 2) + a) / (1 + a), axis=1), truth
    )


def lognormal() -> Case:
    b = np.array([1.2, 0.8, 0.4, 0.2])
    truth = product_indices(np.expm1(b**2))
    return Case(
        "Lognormal", "sobol", "normal(mean=0, sd=1)", 4, lambda x: np.exp(x @ b), truth, is_smooth=False
    )


def long_product() -> Case:
    """Many inputs that interact, like the factors of a reproduction number."""
    b = 1.8 / np.sqrt(np.arange(1, 21))
    truth = product_indices(b**2 / 12)
    return Case("Product of 20", "sobol", (0, 1), 20, lambda x: np.prod(1 + b * (x - 0.5), axis=1), truth)


def skewed_sum() -> Case:
    variances = np.array([np.expm1(0.49) * np.exp(0.49), 3.4**2 / 12])
    truth = dict.fromkeys(["sobol_first", "sobol_total"], variances / variances.sum())
    return Case(
        "Skewed sum",
        "sobol",
        (0, 1),
        2,
        lambda u: np.exp(0.7 * special.ndtri(u[:, 0])) + 3.4 * u[:, 1],
        truth,
    )


def thresholds() -> Case:
    truth = product_indices(np.array([7 / 3, 1, 1 / 27]))
    return Case(
        "Thresholds", "sobol", (0, 1), 3, lambda u: (u[:, 0] > 0.7) * (u[:, 1] > 0.5) * (1 + u[:, 2]), truth
    )


def by_efast(case: Case) -> Case:
    truth = {f"efast_{order}": case.truth[f"sobol_{order}"] for order in ("first", "total")}
    return replace(case, method="efast", truth=truth)


def linear_gaussian() -> Case:
    """Spearman's correlation of jointly normal variables is (6/π)·asin(ρ/2); PRCCs follow by inversion."""
    b = np.array([4, -2, 1, 0.5, 0.2, 0])
    spearman = np.eye(len(b) + 1)
    spearman[-1, :-1] = spearman[:-1, -1] = 6 / np.pi * np.arcsin(b / np.linalg.norm(b) / 2)
    precision = np.linalg.inv(spearman)
    prcc = -precision[-1, :-1] / np.sqrt(precision[-1, -1] * np.diag(precision)[:-1])
    truth = {"prcc": prcc}
    return Case("Linear Gaussian", "prcc", (0, 1), len(b), lambda u: special.ndtri(u) @ b, truth)


def measure(case, samples: int | None, seeds: int) -> bool:
    """Print a row for the case, over all its indices that are not exactly 0. Gives whether it falls short."""
    runs, warned = [], 0
    for seed in range(seeds):
        result = case.run(samples, seed)
        table = result.indices[result.indices["parameter"] != "(dummy)"]
        runs.append(table[["value", "low", "high"]].to_numpy().T)
        warned += any("rests on a few extreme samples" in warning for warning in result.warnings)
    value, low, high = np.stack(runs, axis=1)
    inexact = (low != high).any(axis=0)
    truth = np.concatenate(list(case.truth.values()))[inexact]
    value, low, high = value[:, inexact], low[:, inexact], high[:, inexact]
    covered = ((low <= truth) & (truth <= high)).sum(axis=0) / (~np.isnan(low)).sum(axis=0)
    width = np.nanmean(high - low, axis=0) / (2 * 1.96 * np.sqrt(np.mean((value - truth) ** 2, axis=0)))
    widest = np.median(np.nan_to_num(high - low, nan=np.inf).max(axis=1)) / 2
    print(
        f"| {case.title} | `{case.method}` | {samples or 'default'} | {covered.mean():.1%} "
        f"({covered.min():.1%}) | ±{widest:.3f} | {width.min():.1f}–{width.max():.1f} "
        f"| {warned / seeds:.0%} |",
        flush=True,
    )
    is_narrow = covered.mean() < MEAN[case.method] or covered.min() < WORST
    return (is_narrow and warned < seeds / 2) or (case.is_smooth and width.max() > WIDEST)


def main() -> int:
    parser = argparse.ArgumentParser(description="How often the 95% intervals cover the truth.")
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--method", choices=["prcc", "sobol", "efast"], help="Only the cases of this method.")
    options = parser.parse_args()
    warnings.simplefilter("ignore", uqpipe.UqpipeWarning)
    cases = [ishigami(), sobol_g(), linear_gaussian(), long_product(), lognormal(), BedNets()]
    cases += map(by_efast, [ishigami(), skewed_sum(), thresholds(), lognormal()])
    print("| Model | Method | N | Coverage | Widest interval | Width over need | Runs that warn |")
    print("|---|---|---|---|---|---|---|")
    chosen = [case for case in cases if options.method in (None, case.method)]
    return int(sum(measure(case, samples, options.seeds) for case in chosen for samples in case.sizes) > 0)


if __name__ == "__main__":
    sys.exit(main())
