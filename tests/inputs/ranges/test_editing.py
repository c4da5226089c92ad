import math

import pytest

from uqpipe._errors import InputError
from uqpipe._inputs.ranges import load_ranges
from uqpipe._inputs.ranges.editing import fix, match_names, select, spread


@pytest.fixture
def named(load):
    return lambda *names: load("parameter\tvalue\n" + "".join(f"{name}\t1\n" for name in names))


@pytest.mark.parametrize(
    "written", ["beta_h", "β_h", "βh", "βₕ", r"$\beta_{h}$", "β<sub>h</sub>", "betah", "𝛽ℎ"]
)
@pytest.mark.parametrize("model", ["beta_h", "β_h", "betah"])
def test_greek_and_subscripts_match_the_models_spelling(named, written, model):
    assert match_names(named(written), [model, "beta_m"]).names == (model,)


def test_case_is_kept(named):
    assert match_names(named("n", "Λh", "λh"), ["N", "lambda_h", "Lambda_h"]).names == (
        "n",
        "Lambda_h",
        "lambda_h",
    )


def test_an_exact_name_wins(named):
    assert match_names(named("A_1", "A1"), ["A1", "A_1"]).names == ("A_1", "A1")
    assert match_names(named("A_1", "A1"), ["A1"]).names == ("A_1", "A1")


def test_a_python_keyword_matches_its_argument(named):
    assert match_names(named("λ"), ["lambda_"]).names == ("lambda_",)


def test_a_name_that_fits_two_is_refused(named):
    with pytest.raises(InputError, match=r"""t.csv:2: "k12" \(line 2\) could be the model's k_12 or k1_2"""):
        match_names(named("k12"), ["k_12", "k1_2"])


def test_a_rows_warnings_go_with_it():
    ranges = load_ranges({"a": (5, 0, 1), "b": (0, 1)})
    assert len(select(ranges, ["b", "a"]).warnings) == 1
    assert select(ranges, ["b", "a"]).names == ("a", "b")
    assert select(ranges, ["b"]).warnings == fix(ranges, {"a": 0.5}).warnings == ()


def test_fixing_replaces_or_adds_a_row():
    ranges = fix(load_ranges({"a": (0, 1), "b": (0, 1)}), {"a": 3, "c": 4})
    assert (ranges.baseline, [p.name for p in ranges.varied]) == ({"a": 3, "b": 0.5, "c": 4}, ["b"])
    with pytest.raises(InputError, match="finite"):
        fix(ranges, {"a": math.nan})


def test_spreading_varies_only_fixed_rows_and_says_what_is_odd():
    ranges = spread(load_ranges({"a": -2, "b": (0, 1), "zero": 0, "p": 0.9}), 0.25)
    assert {p.name: p.support for p in ranges.varied} == {"a": (-2.5, -1.5), "b": (0, 1), "p": (0.675, 1.125)}
    assert "zero stays fixed" in ranges.warnings[0]
    assert "p is spread up to 1.125" in ranges.warnings[1]
    with pytest.raises(InputError, match="2500%"):
        spread(ranges, 25)
