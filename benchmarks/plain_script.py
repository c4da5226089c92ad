"""The job of `uqpipe sample-and-run malaria-bednets` as a modeller would script it with SALib and SciPy.

    python benchmarks/plain_script.py SAMPLES

Prints the seconds that its sampling, solving and analysis took, which grow with the sample; start-up does not
count. It leaves out local indices, PRCC, and the indices of the series.
"""

import sys
import time

import numpy as np
from joblib import Parallel, delayed
from SALib.analyze import sobol as sobol_analysis
from SALib.sample import latin, sobol
from scipy.integrate import solve_ivp

TIMES = np.linspace(0, 1200, 61)


def model(v):
    u1, u2, u3 = (v[c] * v[a] / (1 + v[a]) for c, a in (("b", "A1"), ("p", "A2"), ("q", "A3")))
    eps = 2 * v["eps_max"] - (v["eps_max"] - v["eps_min"]) * (u1 + u2)
    death, tau = v["mu_m"] * (2 + u1 + u2), v["tau_h"] * (1 + u3)
    pi_h, omega, mu, eta, phi = v["pi_h"], v["omega"], v["mu_h"], v["eta"], v["phi"]
    sigma_h, sigma_m, removal = v["sigma_h"], v["sigma_m"], tau + mu + v["delta_h"]
    to_humans, to_mosquitoes = v["beta_hm"] * eps, v["beta_mh"] * eps
    eggs, maturing = v["pi_max"] - (v["pi_max"] - v["pi_min"]) * u2, phi + v["mu_m"] * (1 + u2)

    def rates(t, y):
        sh, eh, ih, rh, mm, sm, em, im, _ = y.tolist()
        nh = sh + eh + ih + rh
        h, m = to_humans * im * sh / nh, to_mosquitoes * (eta * eh + ih) * sm / nh
        humans = [pi_h + omega * rh - h - mu * sh, h - (mu + sigma_h) * eh, sigma_h * eh - removal * ih]
        mosquitoes = [phi * mm - m - death * sm, m - (sigma_m + death) * em, sigma_m * em - death * im]
        return [*humans, tau * ih - (mu + omega) * rh, eggs - maturing * mm, *mosquitoes, h]

    start = [900, 50, 50, 0, 1500, 4000, 500, 500, 0]
    y = solve_ivp(rates, (0, 1200), start, "LSODA", TIMES, rtol=1e-6, atol=1e-9).y
    from_humans = to_mosquitoes * phi * eggs / maturing / death * mu / pi_h * (eta + sigma_h / removal)
    r0 = np.sqrt(from_humans / (mu + sigma_h) * to_humans * sigma_m / (sigma_m + death) / death)
    infected = y[1] + y[2]
    return r0, infected.max(), TIMES[infected.argmax()], infected[-1], y[8, -1]


def main(samples):
    from uqpipe import load_ranges
    from uqpipe._catalogue import built_in_tables

    table = load_ranges(built_in_tables() / "malaria-bednets.csv").to_frame()
    names = list(table["parameter"])
    problem = {"num_vars": len(names), "names": names, "bounds": table[["low", "high"]].to_numpy().tolist()}
    with Parallel(n_jobs=-1) as parallel:
        parallel(delayed(model)(dict(zip(names, table["baseline"], strict=True))) for _ in range(64))
        started = time.perf_counter()
        rows = np.vstack(
            [latin.sample(problem, samples), sobol.sample(problem, samples, calc_second_order=False)]
        )
        values = np.array(
            parallel(delayed(model)(dict(zip(names, row, strict=True))) for row in rows.tolist())
        )
    for column in values[samples:].T:
        sobol_analysis.analyze(problem, column, calc_second_order=False)
    print(time.perf_counter() - started)


if __name__ == "__main__":
    main(int(sys.argv[1]))
