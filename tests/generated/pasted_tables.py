"""Random parameter tables as their text comes out of a PDF, with the numbers that they mean.

`python tests/generated/pasted_tables.py COUNT FIRST_SEED` counts how they are read.
"""

import math
import random
import sys
import tempfile
from collections import Counter
from pathlib import Path

from uqpipe import InputError
from uqpipe._inputs.ranges import read_ranges

NAMES = {"β": "beta", "γh": "gamma_h", "μv": "mu_v", "Λ": "Lambda", "k": "k", "a": "a", "N": "N", "p1": "p1"}
NAMES |= {"σ_E": "sigma_E", "b": "b", "θ": "theta", "Kv": "Kv"}
DESCRIPTIONS = [
    "Contact rate",
    "Rate of progression from exposed to infectious",
    "Probability that a bite infects a human",
    "Share of children under 5 years",
    "Efficacy of dose 2 of the vaccine",
    "natural death rate of mosquitoes",
    "Recovery rate (per day)",
    "Mean duration of stage 1 infection",
    "COVID-19 death rate",
    "Bites per mosquito per day",
    "Rate of waning of immunity in Ih",
]
UNITS = ["day−1", "per day", "1/day", "days", "Dimensionless", "–", "mm−3 day−1", "cells/ml", "humans/year"]
SOURCES = ["Assumed", "[7]", "[3, 14]", "Smith et al. (2010)", "WHO, 2021", "Fitted", "Data of the ministry"]
LAYOUTS = {
    "Parameter Description Value Source": "n d v s",
    "Symbol Definition Baseline value Range Unit Reference": "n d v r u s",
    "Parameter Value Range Source": "n v r s",
    "Parameter Description Value (range) References": "n d b s",
    "Parameter Meaning Baseline Min Max": "n d v l h",
    "Description Symbol Value Unit Source": "d n v u s",
    "Parameters Values Units Description": "n v u d",
    "No. Parameter Description Unit Value Range Ref.": "c n d u v r s",
}


def _numbers(draw):
    """Low, baseline and high, each as it is printed and as it is meant."""
    low, middle, high = sorted(draw.sample(range(11, 99), 3))
    power = draw.randint(2, 6)
    return draw.choice(
        [
            [(f"0.{n}", n / 100) for n in (low, middle, high)],
            [(f"{n}", n) for n in (low, middle, high)],
            [(f"1/{n}", 1 / n) for n in (high, middle, low)],
            [(f"{n / 10} × 10−{power}", float(f"{n / 10}e-{power}")) for n in (low, middle, high)],
            [(f"{n} 000", n * 1000) for n in (low, middle, high)],
            [(f"{n}%", n / 100) for n in (low, middle, high)],
        ]
    )


def pasted_table(seed):
    """The text, and by name the baseline, low and high. A fixed parameter has only the first."""
    draw = random.Random(seed)
    header, letters = draw.choice(list(LAYOUTS.items()))
    lines, meant = ["Table 2: Parameter values of the model."] * draw.randint(0, 1) + [header], {}
    for count, name in enumerate(draw.sample(list(NAMES), draw.randint(2, 6)), start=1):
        (low, least), (value, baseline), (high, most) = _numbers(draw)
        ends = draw.choice(["{} – {}", "{}–{}", "({}, {})", "{} to {}"]).format(low, high)
        description, rest = draw.choice(DESCRIPTIONS), ""
        if "n d" in letters and draw.random() < 0.3:
            head, _, tail = description.rpartition(" ")
            description, rest = (f"{head}\n{tail}", "") if draw.random() < 0.5 else (head, f"\n{tail}")
        cells = {"c": str(count), "n": name, "d": description, "v": value, "r": ends, "l": low, "h": high}
        cells |= {"b": f"{value} ({low}–{high})", "u": draw.choice(UNITS), "s": draw.choice(SOURCES)}
        lines.append(" ".join(cells[letter] for letter in letters.split()) + rest)
        meant[NAMES[name]] = (baseline, least, most) if set(letters) & set("rlb") else (baseline,)
    return "\n".join(lines), meant


def verdict(seed, folder):
    text, meant = pasted_table(seed)
    (folder / "t.txt").write_text(text, encoding="utf-8")
    try:
        ranges = read_ranges(folder / "t.txt")
    except InputError:
        return "refused"
    read = {p.name: (p.baseline,) if p.fixed else (p.baseline, p.low, p.high) for p in ranges.parameters}
    is_right = read.keys() == meant.keys() and all(
        len(read[name]) == len(row) and all(map(math.isclose, read[name], row)) for name, row in meant.items()
    )
    return ("right" if is_right else "wrong") + ", with a warning" * bool(ranges.warnings)


if __name__ == "__main__":
    count, first = map(int, sys.argv[1:])
    with tempfile.TemporaryDirectory() as folder:
        verdicts = {seed: verdict(seed, Path(folder)) for seed in range(first, first + count)}
    print(dict(Counter(verdicts.values())))
    print("wrong:", [seed for seed, found in verdicts.items() if found.startswith("wrong")])
