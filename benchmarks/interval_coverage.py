"""How often the 95% intervals cover the truth, over many seeds.

    python benchmarks/interval_coverage.py [--seeds 200] [--method efast]

Prints a Markdown table. Exits with 1 if a case that is held to it covers less than 90% of the time: over all
its parameters at either size, or for any one parameter at the default size. Empty intervals are not counted.
"""

import argparse
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from uqpipe._analysis.analysis import analyse
from uqpipe._analysis.methods import METHODS
from uqpipe._evaluation.contracts import Output
from uqpipe._inputs.designs import Design, make_design
from uqpipe._inputs.ranges import load_ranges

REQUIRED = 0.9
SIZES = (256, 4096)


@dataclass(frozen=True)
class Case:
    """A model with known indices. One that is not `held` to the requirement shows where intervals fail."""

    title: str
    method: str
    law: object
    inputs: int
    model: Callable[[np.ndarray], np.ndarray]
    truth: Mapping[str, np.ndarray]
    held: bool = True


@dataclass(frozen=True)
class Computed:
    design: Design
    model: Callable[[np.ndarray], np.ndarray]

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
    return Case("Lognormal", "sobol", "normal(mean=0, sd=1)", 4, lambda x: np.exp(x @ b), truth, held=False)


def long_product() -> Case:
    """Many inputs that interact, like the factors of a reproduction number."""
    b = 1.8 / np.sqrt(np.arange(1, 21))
    truth = product_indices(b**2 / 12)
    return Case(
        "Product of 20", "sobol", (0, 1), 20, lambda x: np.prod(1 + b * (x - 0.5), axis=1), truth, held=False
    )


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
    truth = {"prcc": np.append(prcc, 0)}
    return Case("Linear Gaussian", "prcc", (0, 1), len(b), lambda u: special.ndtri(u) @ b, truth)


def coverage(case: Case, samples: int, seeds: int) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """For each kind of index: the share of seeds covered, and half-width over 1.96 true standard errors."""
    parameters = load_ranges({f"x{i}": case.law for i in range(case.inputs)}).parameters
    kind, found = METHODS[case.method].design or "", {name: [] for name in case.truth}
    for seed in range(seeds):
        design = make_design(
            kind, parameters, samples=samples, seed=seed, second_order="sobol_second" in found
        )
        table = analyse(
            {kind: Computed(design, case.model)}, [Output("y")], methods=[case.method], seed=seed
        ).indices
        for name, runs in found.items():
            runs.append(table.loc[table["method"] == name, ["value", "low", "high"]].to_numpy().T)
    results = {}
    for name, truth in case.truth.items():
        value, low, high = np.stack(found[name], axis=1)[..., : len(truth)]
        error = np.sqrt(np.mean((value - truth) ** 2, axis=0))
        results[name] = (
            ((low <= truth) & (truth <= high)).sum(axis=0) / (~np.isnan(low)).sum(axis=0),
            np.nanmean(high - low, axis=0) / (2 * 1.96 * error),
        )
    return results


def main() -> int:
    parser = argparse.ArgumentParser(description="How often the 95% intervals cover the truth.")
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--method", choices=["prcc", "sobol", "efast"], help="Only the cases of this method.")
    options, short = parser.parse_args(), False
    cases = [ishigami(), sobol_g(), linear_gaussian(), long_product(), lognormal()]
    cases += map(by_efast, [ishigami(), skewed_sum(), thresholds(), lognormal()])
    print("| Model | Index | Samples | Coverage | Worst parameter | Width over what is needed |")
    print("|---|---|---|---|---|---|")
    for case in (case for case in cases if options.method in (None, case.method)):
        for samples in SIZES:
            for name, (covered, width) in coverage(case, samples, options.seeds).items():
                figures = f"{covered.mean():.1%} | {covered.min():.1%} | {width.min():.1f}–{width.max():.1f}"
                print(f"| {case.title} | `{name}` | {samples} | {figures} |", flush=True)
                short |= case.held and (covered.min() if samples == SIZES[-1] else covered.mean()) < REQUIRED
    return int(short)


if __name__ == "__main__":
    sys.exit(main())
