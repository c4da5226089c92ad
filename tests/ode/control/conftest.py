import json

import numpy as np
import pytest

import uqpipe


@pytest.fixture
def problem(write):
    """Writes a model file whose [control] has the bounds, the objective, the end and then `more`."""

    def problem(equations, initial, bounds, minimise, end, more=""):
        lines = []
        for title, entries in (("equations", equations), ("initial", initial), ("control.bounds", bounds)):
            lines += [f"[{title}]", *(f'"{key}" = {json.dumps(value)}' for key, value in entries.items())]
        lines += ["[control]", f'minimise = "{minimise}"', f"end = {end}", more]
        return write("model.toml", "\n".join(lines))

    return problem


@pytest.fixture
def optimum(problem):
    """Solves one, and gives its converged study, with the last strategy's `objective` and `at`."""

    def optimum(*arguments, **options):
        study = uqpipe.control(problem(*arguments), **options)
        assert not study.withheld, study.warnings
        curves = study.tables["controls"]
        curves = curves[curves["strategy"] == study.table["strategy"].iloc[-1]]
        study.objective, study.arcs = study.table["objective"].iloc[-1], study.tables["arcs"]
        study.at = lambda column, times: np.interp(times, curves["time"], curves[column])
        return study

    return optimum


@pytest.fixture
def sir():
    """Distancing, as equations and initial values."""
    return {"S": "-(1 - u)*0.5*S*I", "I": "(1 - u)*0.5*S*I - 0.2*I"}, {"S": 0.99, "I": 0.01}
