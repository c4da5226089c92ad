"""Compiled and interpreted kernels, and the cache of machine code."""

import ctypes
import subprocess
import sys

import numpy as np
import pytest

from uqpipe._expressions.graph import symbol
from uqpipe._ode.language.definition import read_definition
from uqpipe._ode.solver import kernel
from uqpipe._ode.solver.tolerance import Tolerance
from uqpipe._ode.solver.trajectories import Trajectories
from uqpipe._toml import Source

EVERY_OPERATION = """
[equations]
x = "tanh(k*y) - abs(x)^1.3*x + sin(t)*cos(y) - where(t > 2, x, 0)"
y = "exp(-x^2) - min(y, 2) + max(log(1 + y^2), log10(2 + x^2))/sqrt(1 + k)"
[initial]
x = "k"
y = 1
[time]
end = 5
points = 11
[outputs]
a = "peak(x*y) + peak_time(x) + integral(y) + at(x, k) + series(x/y)"
"""
ANSWER = "define i32 @answer() {\nret i32 42\n}"


@pytest.fixture
def cache(tmp_path, monkeypatch):
    kernel._runtime()
    monkeypatch.setenv("UQPIPE_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def solver():
    definition = read_definition(Source(EVERY_OPERATION, "model.toml"))
    return Trajectories(definition.system, list(definition.measures.values()))


def solved(trajectories, k):
    found = trajectories.solve({symbol("k"): k}, len(k), Tolerance()).values
    return np.hstack(list(found.values()))


def answer(library):
    return ctypes.CFUNCTYPE(ctypes.c_int32)(library.address("answer"))()


def test_compiled_and_interpreted_kernels_give_the_same_bits(cache, monkeypatch):
    monkeypatch.setattr(kernel, "_COMPILE_SECONDS_EACH", 1e9)
    k, trajectories = np.linspace(0.1, 3, 37), solver()
    interpreted = solved(trajectories, k)
    assert np.isfinite(interpreted).all()
    assert not cache.exists()
    trajectories.kernel.compile()
    assert len(list(cache.iterdir())) == 1
    np.testing.assert_array_equal(solved(trajectories, k), interpreted)


@pytest.mark.parametrize(
    ("expression", "exact", "ulps"),
    [
        ("exp(x)", np.exp, 3),
        ("log(x)", np.log, 3),
        ("x^(p - 0.3)", lambda x: x**0.7, 1500),
        ("x^(3*p)", lambda x: x**3, 1500),
        ("x^(p - 1)", np.ones_like, 0),
    ],
)
def test_exp_log_and_powers_agree_with_numpy(ode, expression, exact, ulps):
    random = np.random.default_rng(0)
    sizes = [10 ** random.uniform(-320, 308, 2000), random.uniform(0, 750, 2000), random.uniform(0, 2, 2000)]
    x = np.concatenate([*sizes, *(-size for size in sizes), [0, 1, 709.78, 709.79, -745.1, -745.2]])
    found = ode({"x": "0"}, {"x": "x0"}, {"y": f"final({expression})"}).evaluate(
        {"x0": x} | ({"p": 1} if "p" in expression.replace("exp", "") else {})
    )
    with np.errstate(all="ignore"):
        wanted = np.where(np.isfinite(exact(x)), exact(x), np.nan)
    np.testing.assert_allclose(found["y"], wanted, rtol=ulps * 2.0**-52, atol=1e-323)


def test_a_job_that_outlasts_compiling_is_compiled(cache, monkeypatch):
    monkeypatch.setattr(kernel, "_COMPILE_SECONDS_EACH", 0)
    solved(solver(), np.linspace(0.1, 3, 100))
    assert len(list(cache.iterdir())) == 1


def test_a_sample_does_not_depend_on_its_neighbours():
    k, trajectories = np.linspace(0.1, 3, 37), solver()
    together = solved(trajectories, k)
    np.testing.assert_array_equal(solved(trajectories, k[::-1])[::-1], together)
    np.testing.assert_array_equal(solved(trajectories, k[5:6]), together[5:6])


def test_the_listing_holds_no_name_of_the_users():
    listing = solver().kernel.code.listing()
    assert "factorise:" in listing
    assert " = tanh(" in listing
    assert " y " not in listing


def test_a_kernel_is_found_again(cache):
    assert kernel.cached(ANSWER) is None
    kernel.compiled(ANSWER)
    assert answer(kernel.cached(ANSWER)) == 42


@pytest.mark.parametrize("damage", [lambda b: b[: len(b) // 2], lambda b: b"", lambda b: b[:-1] + b"\xff"])
def test_a_damaged_kernel_is_compiled_again(cache, damage):
    kernel.compiled(ANSWER)
    (file,) = cache.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert kernel.cached(ANSWER) is None
    assert answer(kernel.compiled(ANSWER)) == 42
    assert kernel.cached(ANSWER)


def test_one_kernel_is_never_taken_for_another(cache):
    kernel.compiled(ANSWER)
    (first,) = cache.iterdir()
    other = ANSWER.replace("42", "43")
    kernel.compiled(other)
    (second,) = set(cache.iterdir()) - {first}
    second.write_bytes(first.read_bytes())
    assert answer(kernel.compiled(other)) == 43


def test_a_cache_that_cannot_be_written_is_done_without(cache):
    cache.write_text("a file stands where the folder would, which stops even the superuser")
    assert answer(kernel.compiled(ANSWER)) == 42


def test_processes_can_write_one_kernel_at_once(cache):
    script = (
        "import sys; from uqpipe._ode.solver import kernel; sys.stdin.read()\n"
        f"for k in range(30): assert kernel.compiled({ANSWER!r}.replace('42', str(k))).address('answer')"
    )
    writers = [subprocess.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE) for _ in range(3)]
    for writer in writers:
        writer.stdin.close()
    assert [writer.wait() for writer in writers] == [0, 0, 0]
    assert len(list(cache.iterdir())) == 30
    assert [answer(kernel.cached(ANSWER.replace("42", str(k)))) for k in range(30)] == list(range(30))
