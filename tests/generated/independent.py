"""A generated model's outputs without uqpipe: Python's own arithmetic, and SciPy's LSODA at 1e-11.

A test on a state becomes a ramp a millionth as wide as its threshold, whose limit is Filippov's solution.
All is for a population of 1 and time in days.
"""

import math
import re
import warnings
from contextlib import suppress
from itertools import pairwise

import numpy as np
from scipy.integrate import ODEintWarning, odeint

_FUNCTIONS = {name: getattr(math, name) for name in ("exp", "expm1", "cos", "pi")}
_FUNCTIONS["ramp"] = lambda x: min(max(x, 0.0), 1.0)
_PYTHON = [
    (r"cut\*\(1 \+ tanh\((.*)/2\)\)/2", r"cut + cut/(1 + exp(min(\1, 700)))"),
    (r"\(I > (\w+)\)", r"ramp(0.5 + 1e6*(I/\1 - 1))"),
    (r"\(S > 0\)", r"ramp(1e9*S)"),
    (r"\(1 - exp\((.*)\)\)", r"(-expm1(\1))"),
    (r"beta\*\((.*)\)\^q", r"beta*max(\1, 0)**q"),
]


def _python(text):
    for pattern, replacement in _PYTHON:
        text = re.sub(pattern, replacement, text)
    return text


class Independent:
    def __init__(self, model):
        self.model, self.states = model, list(model.initial)
        self.infected = [self.states.index(name) for name in model.infected]
        lines = ["def flows(y, t):", f"    {', '.join(self.states)}, = y"]
        lines += [f"    {name} = {_python(model.defined[name][0])}" for name in ("N", "contact", "force")]
        lines += [f"    return [{', '.join(_python(flow.forms[0]) for flow in model.flows)}]"]
        scope = _FUNCTIONS | model.values()
        exec("\n".join(lines), scope)
        self.flows, self.values = scope["flows"], model.values()
        self.moves = np.array(
            [[(f.target == name) - (f.source == name) for f in model.flows] for name in self.states], float
        )
        self.first = np.array(list(model.initial.values()))

    def solve(self, state, times, *, moves=None, frozen=False, **options):
        """The states at the times, started anew wherever time switches a rate; NaN if LSODA gives up."""
        moves, size = self.moves if moves is None else moves, len(self.states)
        switches = [
            self.values[name] for name in ("start", "stop") if times[0] < self.values[name] < times[-1]
        ]
        times, found = np.array(times), [state]
        for start, stop in pairwise([times[0], *([] if frozen else switches), times[-1]]):

            def rates(y, t, start=start, stop=stop):
                time = 0 if frozen else min(max(start + t, start * (1 + 1e-15)), stop * (1 - 1e-15))
                return moves @ self.flows(y[:size].tolist(), time)

            inside = times[(times > start) & (times <= stop)]
            path = self._lsoda(rates, state, [0, *(inside - start), stop - start], frozen, options)
            state, found = path[-1], [*found, *path[1:-1]]
        return np.array(found)

    def _lsoda(self, rates, state, times, all_relative, options):
        """LSODA cannot take a corner into a state that is all but empty under the tighter tolerance."""
        for least, others in [(1e-100, 1e-25)] * all_relative + [(1e-100, 1e-15), (1e-18, 1e-15)]:
            atol = np.where(np.isin(range(len(state)), self.infected), least, others)
            with warnings.catch_warnings(), suppress(ArithmeticError, RuntimeWarning, ODEintWarning):
                warnings.simplefilter("error")
                return odeint(rates, state, times, rtol=1e-11, atol=atol, h0=1e-60, mxstep=20_000, **options)
        return np.full((len(times), len(state)), np.nan)

    def outputs(self):
        model, values = self.model, self.values
        times = np.union1d(np.linspace(0, model.end, 40_001), [values["when"]])
        is_case = [flow.is_new and flow.source == "S" for flow in model.flows]
        path = self.solve(
            [*self.first, 0], times, moves=np.vstack([self.moves, is_case]), hmax=model.end / 300
        )
        if np.isnan(path).any():
            return dict.fromkeys(model.outputs, np.nan)
        s, i, n = path[:, 0], path[:, 1], self.total(path)
        above = i - values["level"]
        spans = np.maximum(above[1:], 0) + np.maximum(above[:-1], 0), np.abs(above[1:]) + np.abs(above[:-1])
        found = {
            "top": self._top(times, path),
            "left": s[-1],
            "last": i[-1],
            "midway": (i / n)[times == values["when"]][0],
            "cases": path[-1, -1],
            "days": np.diff(times) @ (spans[0] / spans[1]),
        }
        if "rest" in model.outputs:
            far = min(3e5, 100 / values.get("mu", 1e-9))
            path = self.solve(self.first, [0, *np.geomspace(1, far, 300)])
            share = path[:, 1] / self.total(path)
            has_settled = np.ptp(share[-30:]) < 1e-6 * share[-1] and share[1:].min() > 1e-80
            found["rest"] = share[-1] if has_settled else np.nan
        return found

    def _top(self, times, path):
        """A peak may be a corner, which the grid would cut."""
        first = max(int(np.argmax(path[:, 1])) - 1, 0)
        return self.solve(
            path[first, :-1], np.linspace(times[first], times[min(first + 2, len(times) - 1)], 2001)
        )[:, 1].max()

    def total(self, path):
        return sum(path[:, self.states.index(name)] for name in self.model.people)

    def threshold(self):
        """R0, and the disease-free state; or R0 at the start, and None, if no limit above 0 is reached."""
        start = self.first.copy()
        for k in self.infected:
            name, start[k], share = self.states[k], 0, start[k]
            if name != "W":
                start[self.states.index("Sv" if name == "Iv" else "S")] += share
        mu = self.values.get("mu", 1e-4)
        far = 30 / min(mu, self.values.get("birth", np.inf) - mu)
        path = self.solve(start, [0, *np.geomspace(1, far / 2, 50), far], frozen=True)
        if np.isnan(path).any():
            return np.nan, None
        early, late = self._r0(path[-2]), self._r0(path[-1])
        is_emptied = self.model.traits["vaccination"] == "doses" and path[-1, 0] < 1e-9  # all but the ramp
        has_limit = abs(late - early) < 1e-3 * late > 1e-9 and not is_emptied
        return (late, path[-1]) if has_limit else (self._r0(start), None)

    def _r0(self, state):
        tiny, is_new = 1e-60 * min(self.total(state[None])[0], 1), [flow.is_new for flow in self.model.flows]
        seeded = [
            self.flows((state + tiny * (np.arange(len(state)) == k)).tolist(), 0) for k in self.infected
        ]
        arrivals = np.maximum(self.moves[self.infected], 0) * is_new
        f, v = (
            rows @ np.transpose(seeded) / tiny for rows in (arrivals, arrivals - self.moves[self.infected])
        )
        return np.abs(np.linalg.eigvals(np.linalg.solve(v.T, f.T))).max()

    def grows(self, state):
        """Whether a tiny infection grows, once its stages have fallen into step."""
        state = state.copy()
        state[1] = 1e-50 * min(self.total(state[None])[0], 1)
        sizes = [seed := state[1]]
        while len(sizes) < 300 and 1e-20 < state[1] / seed < 1e20:
            state = self.solve(state, [0, 10], frozen=True)[-1]
            sizes.append(state[1])
        return sizes[-1] > sizes[(len(sizes) - 1) // 2]
