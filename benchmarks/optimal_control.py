"""Optimal control by uqpipe, beside direct collocation in CasADi with IPOPT.

CasADi gets what a skilled user would write: three Radau points, controls that are straight between the times
of an even mesh, one SX graph for all the strategies, and a simulated guess. Its mesh is the coarsest on a
ladder that brings every objective within 1e-4 of its reference value, and finding that is not timed.
"""

import tempfile
import time
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp
from timing import best_seconds

import uqpipe

ERROR = 1e-4
LADDER = (15, 20, 30, 45, 60, 90, 120, 180, 240, 360, 480)
# As shares of each control's range. uqpipe tries as many.
STARTS = (0.5, 0.02, 0.98, 0.25, 0.75)


@dataclass(frozen=True)
class Problem:
    """`rates` gives those of the states and then the running cost. Lower bounds are 0."""

    rates: object
    initial: tuple
    upper: tuple
    end: float
    objectives: tuple
    text: str = ""


def awareness(x, u):
    (sh, ah, ih, rh, sm, im), (c1, c2, c3) = x, u
    humans, mosquitoes = ((1 - c2) * each / (sh + ah + ih + rh) for each in (5.99 * sh * im, 9.05 * sm * ih))
    return [
        10 - humans - (0.1892 + c1 + 0.05) * sh + 0.82 * 0.0075 * rh,
        (0.1892 + c1) * sh + 0.18 * 0.0075 * rh - 0.05 * ah,
        humans - (0.01991 + c3 + 0.101) * ih,
        (0.01991 + c3) * ih - 0.0575 * rh,
        600 - mosquitoes - 12.99 * sm,
        mosquitoes - 2.89 * im,
        ih + 0.5 * im + (100 * c1**2 + 150 * c2**2 + 200 * c3**2) / 2,
    ]


def vaccination(x, u):
    (s, e, i, r), (v,) = x, u
    return [
        0.525 * (s + e + i + r) - 0.5 * s - 0.001 * s * i - v * s,
        0.001 * s * i - e,
        0.5 * e - 0.8 * i,
        0.1 * i - 0.5 * r + v * s,
        0.1 * i + v**2,
    ]


def distancing(x, u):
    (s, i), (v,) = x, u
    return [-(1 - v) * 0.5 * s * i, (1 - v) * 0.5 * s * i - 0.2 * i, i + 0.05 * v]


PROBLEMS = {
    "malaria-awareness, 7 strategies": Problem(
        awareness,
        (100, 20, 10, 10, 1000, 20),
        (1, 1, 1),
        30,
        (3104.761, 1306.383, 1210.813, 1062.248, 986.579, 863.634, 619.778),
    ),
    "SEIR vaccination, quadratic cost": Problem(
        vaccination,
        (1000, 100, 50, 15),
        (0.9,),
        20,
        (24.18567472,),
        """
        initial = { S = 1000, E = 100, I = 50, R = 15 }
        control = { bounds = { u = [0, 0.9] }, minimise = "integral(0.1*I + u^2)", end = 20 }
        [equations]
        S = "0.525*(S + E + I + R) - 0.5*S - 0.001*S*I - u*S"
        E = "0.001*S*I - E"
        I = "0.5*E - 0.8*I"
        R = "0.1*I - 0.5*R + u*S"
        """,
    ),
    "SIR distancing, bang-bang": Problem(
        distancing,
        (0.99, 0.01),
        (0.4,),
        100,
        (4.24299631,),
        """
        initial = { S = 0.99, I = 0.01 }
        control = { bounds = { u = [0, 0.4] }, minimise = "integral(I + 0.05*u)", end = 100 }
        equations = { S = "-(1 - u)*0.5*S*I", I = "(1 - u)*0.5*S*I - 0.2*I" }
        """,
    ),
}


def by_casadi(problem, intervals, starts):
    import casadi

    size, count, step = len(problem.initial), len(problem.upper), problem.end / intervals
    points = casadi.collocation_points(3, "radau")
    slopes, _, weights = casadi.collocation_coeff(points)
    x, u = casadi.SX.sym("x", size), casadi.SX.sym("u", count)
    rates = casadi.vertcat(*problem.rates(casadi.vertsplit(x), casadi.vertsplit(u)))
    at_stages = casadi.Function("rates", [x, u], [rates]).map(3)
    stages, controls = casadi.SX.sym("X", size, 3 * intervals), casadi.SX.sym("U", count, intervals + 1)
    lines = casadi.DM([[1 - point for point in points], points])
    last, defects, objective = casadi.DM(problem.initial), [], 0
    for k in range(intervals):
        own = stages[:, 3 * k : 3 * k + 3]
        found = at_stages(own, controls[:, k : k + 2] @ lines)
        defects.append(casadi.vec(casadi.horzcat(last, own) @ slopes - step * found[:size, :]))
        last, objective = own[:, 2], objective + step * found[size, :] @ weights
    program = {"x": casadi.veccat(stages, controls), "f": objective, "g": casadi.vertcat(*defects)}
    quiet = {"print_time": False, "show_eval_warnings": False, "ipopt": {"print_level": 0, "sb": "yes"}}
    solver = casadi.nlpsol("control", "ipopt", program, quiet)
    times = np.minimum(step * (np.arange(intervals)[:, None] + points).ravel(), problem.end)

    def solved(upper, share):
        def moves(_, state):
            return problem.rates(state, share * upper)[:size]

        guess = solve_ivp(moves, (0, problem.end), problem.initial, "LSODA", times).y.T.ravel()
        highs = np.tile(upper, intervals + 1)
        found = solver(x0=[*guess, *share * highs], lbx=0, ubx=[*guess + np.inf, *highs], lbg=0, ubg=0)
        return float(found["f"]) if solver.stats()["success"] else np.inf

    strategies = (each for k in range(count) for each in combinations(range(count), k + 1))
    uppers = (np.isin(range(count), each) * np.array(problem.upper, float) for each in strategies)
    return [min(solved(upper, share) for share in starts) for upper in uppers]


def compare(title):
    """uqpipe's seconds and worst error; and CasADi's intervals, error, and seconds from 1 and 5 starts."""
    problem = PROBLEMS[title]

    def error(objectives):
        return float(abs(np.divide(objectives, problem.objectives) - 1).max())

    intervals, theirs = next(
        (n, found) for n in LADDER if (found := error(by_casadi(problem, n, STARTS[:1]))) < ERROR
    )
    one, five = (best_seconds(lambda n=n: by_casadi(problem, intervals, STARTS[:n])) for n in (1, 5))
    with tempfile.TemporaryDirectory() as folder:
        timings = []
        for k in range(3):
            # A text that has not been read before, so that no graph is remembered.
            model = Path(folder, f"{k}.toml")
            model.write_text(problem.text or _built_in(folder), "utf-8")
            started = time.perf_counter()
            ours = error(uqpipe.control(model, strategies="all").table["objective"][1:])
            timings.append(time.perf_counter() - started)
    return min(timings), ours, intervals, theirs, one, five


def _built_in(folder):
    from uqpipe._catalogue import built_in_files, built_in_tables

    table = "malaria-awareness.csv"
    Path(folder, table).write_bytes((built_in_tables() / table).read_bytes())
    return built_in_files()["malaria-awareness"].read_text("utf-8")
