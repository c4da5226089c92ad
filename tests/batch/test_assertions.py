import re
from pathlib import Path

import pytest

SOBOL = 'where = { method = "sobol_first", parameter = "a" }'
# Each assertion about y = 2a + b, whether it holds, and what it should say that it found.
CASES = [
    (f"{SOBOL}\nequals = 0.8\ntolerance = 0.02", True, r"0\.[78]\d+"),
    (f"{SOBOL}\nequals = 0.7\ntolerance = 0.02", False, r"0\.[78]\d+"),
    (f"{SOBOL}\nequals = 0.9\ntolerance = 0.02", False, r"0\.[78]\d+"),
    ('where = { method = "sobol_total" }\nmin = 0.1\nmax = 0.9', True, "so in all 2 rows"),
    ('where = { method = "sobol_total" }\nmin = 0.5', False, r"otherwise in 1 of 2 rows: 0\.\d+ for y, b"),
    ('where = { method = "sobol_total" }\nmax = 0.5', False, r"otherwise in 1 of 2 rows: 0\.\d+ for y, a"),
    ('where = { parameter = "a:b" }\nmax = 2', False, 'no row with parameter = "a:b".*'),
    ("where = { time = 3 }\nmax = 2", False, "no row with time = 3"),
    ('where = { time = "" }\nmax = 2', True, r"so in all \d+ rows"),
    (f'{SOBOL}\ncolumn = "p_value"\nmax = 1', False, "an empty cell"),
    ('table = "uncertainty.csv"\nwhere = { baseline = 1.5 }\ncolumn = "failed"\nequals = 0', True, "0"),
    ('table = "ranking"\ncolumn = "disagree"\nequals = false', True, "so in all 2 rows"),
    ('table = "comparison"\nequals = "reproduced"', False, "no row"),
]


def test_assertions_are_judged_row_by_row_and_also_when_the_job_is_skipped(batch):
    assert batch("[jobs.a]").status == 0
    done = batch("[jobs.a]\n" + "".join(f'[[assert]]\njob = "a"\n{text}\n' for text, _, _ in CASES))
    job = done.jobs["a"]
    assert (done.status, job["status"], job["passed"]) == (1, "skipped", False)
    for (text, holds, found), check in zip(CASES, job["assertions"], strict=True):
        assert check["holds"] == holds, text
        assert re.fullmatch(found, check["found"]), text
    assert done.err.count("a: FAILED:") == sum(not holds for _, holds, _ in CASES)
    assert 'w.toml:12: assert[2] expects that value in indices (method = "sobol_first", ' in done.err


def test_an_assertion_can_name_a_whole_matrix_one_of_its_jobs_or_a_pattern(batch):
    done = batch(
        '[jobs.a]\nmethods = "local"\nmatrix.set.b = [1, 2]\n[jobs.b]\nmethods = "local"\n'
        + "".join(f'[[assert]]\njob = "{job}"\nmax = 1\n' for job in ("a", "a-b_2", "*"))
    )
    assert done.status == 0
    assert {name: len(job["assertions"]) for name, job in done.jobs.items()} == {
        "a-b_1": 2,
        "a-b_2": 3,
        "b": 1,
    }


@pytest.mark.parametrize("is_up_to_date", [False, True])
@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ('table = "indexes"\ncolumn = "value"\nmax = 2', "indices"),
        ('column = "valeu"\nmax = 2', "value"),
        ('where = { parmeter = "a" }\nmax = 2', "parameter"),
        ('where = { method = "sobol_totl" }\nmax = 2', "sobol_total"),
        ('where = { output = "Y" }\nmax = 2', "y"),
        ('where = { parameter = "aa" }\nmax = 2', "a"),
        ('table = "comparison"\nequals = "reproducd"', "reproduced"),
    ],
)
def test_a_misspelt_assertion_is_refused_before_any_job_runs(batch, text, meant, is_up_to_date):
    if is_up_to_date:
        assert batch("[jobs.a]").status == 0
    done = batch(f'[jobs.first]\n[jobs.a]\n[[assert]]\njob = "a"\n{text}')
    assert (done.status, Path("out/first").exists()) == (2, False)
    assert re.search(rf'w.toml:8: assert\[1\]: the job a .* Did you mean "{meant}"\?', done.err)
