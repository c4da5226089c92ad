"""The models that the benchmarks solve, and the one measure of error that all engines are held to."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.integrate import odeint

from uqpipe._catalogue import built_in_files, built_in_tables
from uqpipe._expressions.graph import Node, dependants, in_order, symbol
from uqpipe._expressions.numeric import Formula
from uqpipe._inputs.designs import make_design
from uqpipe._inputs.ranges import load_ranges
from uqpipe._ode.language.definition import read_definition
from uqpipe._ode.language.system import System
from uqpipe._toml import Source

POINTS = 13
CHECKED_ROWS = 200
ROWS = 8192


@dataclass
class Problem:
    """`values` has a row for each sample and a column for each of `parameters`."""

    name: str
    system: System
    parameters: list[Node]
    values: np.ndarray

    @cached_property
    def initial(self) -> np.ndarray:
        columns = dict(zip(self.parameters, self.values.T, strict=True))
        return np.ascontiguousarray(
            Formula(list(self.system.initial.values())).table(columns, len(self.values))
        )

    @cached_property
    def reference(self) -> np.ndarray:
        bind = self.python_function()
        return np.array(
            [
                odeint(bind(*p), y, self.system.times, rtol=1e-12, atol=1e-14, tfirst=True, mxstep=10**6)
                for p, y in zip(self.values[:CHECKED_ROWS].tolist(), self.initial, strict=False)
            ]
        )

    def error(self, solutions: np.ndarray | list[np.ndarray]) -> float:
        """The worst |y − ref|/(|ref| + 1e-3) over samples, times and states."""
        solutions = np.stack(solutions, axis=-1) if isinstance(solutions, list) else solutions
        worst = np.max(np.abs(solutions[:CHECKED_ROWS] - self.reference) / (np.abs(self.reference) + 1e-3))
        return float(np.nan_to_num(worst, nan=np.inf))

    def assignments(self) -> tuple[list[str], list[str], list[str]]:
        """Lines such as `x3 = p0 * y1`: those that need parameters alone, the others, and the rates."""
        rates = list(self.system.rates.values())
        names = {state: f"y{i}" for i, state in enumerate(self.system.states)}
        names |= {parameter: f"p{i}" for i, parameter in enumerate(self.parameters)}
        moving = dependants(rates, self.system.states)
        order = in_order(rates)
        uses = [*rates, *rates, *(arg for node in order for arg in node.args)]
        hoisted = {arg for node in order if node in moving for arg in node.args if arg not in moving}
        fixed, varying = [], []
        for node in order:
            if node.op == "constant":
                names[node] = f"({node.value!r})"
            elif node.args:
                parts = [names[arg] for arg in node.args]
                names[node] = f"(-{parts[0]})" if node.op == "neg" else f"({parts[0]} {node.op} {parts[1]})"
                if node in hoisted or uses.count(node) > 1:
                    name = f"x{len(fixed) + len(varying)}"
                    (varying if node in moving else fixed).append(f"{name} = {names[node]}")
                    names[node] = name
        return fixed, varying, [names[rate] for rate in rates]

    def python_function(self, arrays=None):
        """`bind(*parameters)` gives `rates(t, y)`, as a careful modeller would write it.

        It uses plain floats, or the array library `arrays`.
        """
        fixed, varying, rates = self.assignments()
        states = ", ".join(f"y{i}" for i in range(len(rates)))
        lines = [f"def bind({', '.join(f'p{i}' for i in range(len(self.parameters)))}):"]
        lines += [f"    {line}" for line in fixed]
        lines += ["    def rates(t, y):", f"        {states}, = y{'' if arrays else '.tolist()'}"]
        lines += [f"        {line}" for line in varying]
        lines += [f"        return stack([{', '.join(rates)}])", "    return rates"]
        scope = {"stack": arrays.stack if arrays else list}
        exec("\n".join(lines), scope)
        return scope["bind"]


class AgeStructured(Problem):
    """Written with a contact matrix wherever an engine has arrays."""

    def python_function(self, arrays=None):
        xp, groups = arrays or np, len(self.system.states) // 4
        contacts = xp.asarray([[contact(i, j) for j in range(groups)] for i in range(groups)])

        def bind(beta, sigma, gamma, omega):
            def rates(t, y):
                s, e, i, r = y.reshape(4, groups)
                new = beta * s * (contacts @ (i / (s + e + i + r)))
                return xp.concatenate(
                    [omega * r - new, new - sigma * e, sigma * e - gamma * i, gamma * i - omega * r]
                )

            return rates

        return bind


def contact(i: int, j: int) -> float:
    return round(0.02 + 0.3 * math.exp(-abs(i - j) / 1.5) + 0.002 * j, 4)


SEIR_RANGES = {"beta": (0.2, 0.6), "sigma": (0.15, 0.5), "gamma": (0.1, 0.25), "omega": (0.001, 0.01)}


def seir_text(groups: int) -> str:
    """An age-structured SEIR model, in which every group meets every other."""
    ages = range(groups)
    lines = ["[define]"]
    for i in ages:
        force = " + ".join(f"{contact(i, j)}*share{j}" for j in ages)
        lines += [f'share{i} = "I{i}/(S{i} + E{i} + I{i} + R{i})"', f'new{i} = "beta*S{i}*({force})"']
    rates = {
        "S": "omega*R# - new#",
        "E": "new# - sigma*E#",
        "I": "sigma*E# - gamma*I#",
        "R": "gamma*I# - omega*R#",
    }
    lines += [
        "[equations]",
        *(f'{x}{i} = "{rate.replace("#", str(i))}"' for x, rate in rates.items() for i in ages),
    ]
    lines += ["[initial]", *(f"S{i} = {10000 - 50 * i}\nE{i} = 0\nI{i} = 1\nR{i} = 0" for i in ages)]
    lines += ["[time]", "end = 365", "[outputs]", f'infectious = "peak({" + ".join(f"I{i}" for i in ages)})"']
    return "\n".join(lines)


def load_problem(name: str) -> Problem:
    if name == "seir-64":
        kind, text, ranges = AgeStructured, seir_text(16), load_ranges(SEIR_RANGES)
    else:
        kind, text = Problem, built_in_files()[name].read_text("utf-8")
        ranges = load_ranges(built_in_tables() / f"{name}.csv")
    system = read_definition(Source(text, name)).system
    # A state that feeds nothing back, such as awareness in malaria-bednets, is left out for every engine.
    system = replace(system.reduced_to(system.infected or system.states), points=POINTS)
    design = make_design("lhs", ranges.varied, samples=ROWS, seed=0)
    return kind(name, system, list(map(symbol, design.names)), design.values(0, ROWS))
