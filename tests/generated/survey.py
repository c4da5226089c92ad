"""Holds generated models to properties that need no published value.

    python tests/generated/survey.py COUNT [FIRST SEED]

Each model is solved at two sizes of population, and again in another writing and unit of time. All three
must agree with an independent solution, or else with each other, and R0 with a tiny infection's growth.
"""

import sys
import tempfile
import warnings
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from compartments import generate
from independent import Independent
from joblib import Parallel, delayed

import uqpipe

RTOL = 1e-3
# For a population of 1 and time in days: what the independent solution itself can be out by.
ATOL = {"days": 2e-3, "left": 1e-8, "last": 1e-14, "midway": 1e-14, "rest": 1e-8}
# Warnings that are judged with the value that they are about, and remarks on how R0 is defined.
ON_VALUES, REMARKS = ("failed output", "solver's error in", "may be wrong"), ("depend on t", "not unique")
AT_START = "R0 is taken at the initial state"


@dataclass
class Verdict:
    """`wrong` values had no warning, and `false` warnings no reason. `unchecked` had no independent value."""

    seed: int
    wrong: list[str] = field(default_factory=list)
    failed: list[str] = field(default_factory=list)
    false: list[str] = field(default_factory=list)
    unchecked: list[str] = field(default_factory=list)


def evaluated(model, style, sizes, day):
    """The outputs for a population of 1 and time in days, a row for each size, and the warnings."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        (path := Path(folder, "model.toml")).write_text(model.text(style, day), "utf-8")
        loaded = uqpipe.load_model(path)
        rows = pd.DataFrame([model.values(size, day) for size in sizes])
        found = loaded.evaluate(rows[list(loaded.parameters)])
    for name, (_, people, time) in model.outputs.items():
        found[name] /= np.array(sizes) ** people * day**time
    return found, [str(each.message) for each in said]


def judge(seed):
    model, verdict = generate(seed), Verdict(seed)
    independent = Independent(model)
    expected, healthy = independent.outputs(), None
    if model.has_r0:
        expected["R0"], healthy = independent.threshold()
    verdict.unchecked = [name for name, value in expected.items() if np.isnan(value)]
    leak = 1e-9 * (model.traits["vaccination"] == "doses")  # the ramp leaves that many susceptible
    other = 1.0 if model.size > 1 else 1e7
    for style, sizes, day in (("a", [model.size, other], 1.0), ("b", [model.size], (1 / 365, 24)[seed % 2])):
        found, said = evaluated(model, style, sizes, day)
        for name, column in found.items():
            if name in verdict.unchecked and np.isnan(expected[name]):
                expected[name] = column[0]
            doubted = [text for text in said if f"error in {name} " in text or "may be wrong" in text]
            agrees = np.isclose(column, expected[name], RTOL, ATOL.get(name, 0) + leak)
            told = f"{name} ({style}) is {column.tolist()}, not {expected[name]}"
            if column.isna().any():
                verdict.failed += [f"{told}: {said}"]
            elif agrees.all():
                verdict.false += doubted
            elif not doubted and not np.isnan(expected[name]):
                verdict.wrong.append(told)
        fair = (*ON_VALUES, *REMARKS, *[AT_START] * (healthy is None))
        verdict.false += [text for text in said if not any(words in text for words in fair)]
        if model.has_r0 and "R0" not in verdict.unchecked:
            if healthy is None and not any(AT_START in text for text in said):
                verdict.wrong.append(f"R0 ({style}) is that at the start, with no warning")
            if healthy is not None:
                r0 = found["R0"][0]
                if abs(r0 - 1) > 0.05 and (r0 > 1) != independent.grows(healthy):
                    verdict.wrong.append(f"R0 ({style}) is {r0}, but a tiny infection says otherwise")
    return verdict


def main(count, first=0):
    counts = Counter(models=count, wrong=0, failed=0, false=0, unchecked=0)
    for verdict in Parallel(-1, return_as="generator")(map(delayed(judge), range(first, first + count))):
        for kind in ("wrong", "failed", "false"):
            if texts := getattr(verdict, kind):
                counts[kind] += 1
                print(
                    verdict.seed,
                    kind,
                    *generate(verdict.seed).traits.values(),
                    *texts[:3],
                    sep=" | ",
                    flush=True,
                )
        counts["unchecked"] += bool(set(verdict.unchecked) - {"rest"})
    print(dict(counts))
    return bool(counts["wrong"] or counts["false"] or counts["failed"] >= count / 100)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
