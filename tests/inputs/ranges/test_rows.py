import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from uqpipe import InputError
from uqpipe._inputs.ranges import read_saved_ranges

U = (np.arange(99) + 0.5) / 99


@pytest.mark.parametrize(
    ("cell", "expected", "unit"),
    [
        ("2 mm^-3 day^-1", 2, "mm^-3 day^-1"),
        ("10 cells/ml", 10, "cells/ml"),
        ("-70 mV", -70, "mV"),
        ("7 days (range 3–14 days)", (7, 3, 14), "days"),
        ("1/(4 days)", 0.25, "1/(days)"),
        ("£20", 20, "£"),
        ("0.3 [12]", 0.3, ""),
        ("0.3 (Smith et al., 2010)", 0.3, ""),
        ("0.3 (assumed)", 0.3, ""),
        ("1/8 = 0.13", 0.125, ""),
        ("1d-3", 0.001, ""),
        ("1/50/2", 0.01, ""),
        ("0.3; Uniform(0.1–0.5)", (0.3, 0.1, 0.5), ""),
        ("Triangular(1, 2, 5) days", (2, 1, 5, "triangular"), "days"),
        ("N(3, 0.5^2)", (3, "normal(mean=3, sd=0.5)"), ""),
        ("Log-normal(mean log=0, sd log=1)", (1, "lognormal(meanlog=0, sdlog=1)"), ""),
    ],
)
def test_a_cell_may_hold_more_than_its_number(read, meant, cell, expected, unit):
    ranges = read(f"name\tvalue\nb\t{cell}")
    assert (meant(ranges), ranges["b"].unit, ranges.warnings) == ({"b": expected}, unit, ())


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("name,value,low,high\nb,10,-20%,+50%", {"b": (10, 8, 15)}),
        ("name,value,range\nb,10,-20% to +20%", {"b": (10, 8, 12)}),
        ("name;value;range\nb;0·9;0·7–1·00", {"b": (0.9, 0.7, 1)}),
        ("name\tvalue\nm1, m2\t0.1, 0.8", {"m1": 0.1, "m2": 0.8}),
        ("name\tvalue\n$a_{h,v}$\t1", {"a_h,v": 1}),
        ("name\tvalue\nCost, hospital\t1", {"Cost, hospital": 1}),
        ("name,prior,value\nb,U(0, 4),1", {"b": (1, 0, 4)}),
        ("name,value,description\nb,1,bites, per day", {"b": 1}),
        ("name\tvalue\tmeaning\nb\t\tchance of\n\t0.5\ta bite", {"b": 0.5}),
        ("name\tvalue\nb\t3\n\t(1–9)", {"b": (3, 1, 9)}),
        ("name,value,unit\nb,40%,%", {"b": 0.4}),
    ],
)
def test_rows_as_papers_set_them(read, meant, text, expected):
    ranges = read(text)
    assert (meant(ranges), ranges.warnings) == (expected, ())


@pytest.mark.parametrize(
    ("text", "expected", "warning"),
    [
        ("name,value,low,high\nb,Fitted,1,9", {"b": (5, 1, 9)}, "baseline of b is a word"),
        ("name,value\nb,1\nc,see text", {"b": 1}, ':3: c: baseline "see text" .* The row is left out'),
        ("name,value\nb,1\nc,2*b", {"b": 1}, "is a formula of other parameters.* left out"),
        ("name,value\nb,1\nc 0.5", {"b": 1}, 'taken for a heading or a note, so "0.5" in it is not used'),
        ("name,value\nb,1\n# of bites,5", {"b": 1}, 'so "5" in it is not used'),
        ('name\tvalue\tref\nb\t1\t"\nc\t2\t"', {"b": 1}, 'has "c 2" inside a cell in quotes'),
        ("name,value,source\nb,0,35", {"b": 0}, "may be 0,35 cut at its comma"),
        ("name,value,source\na,0.5,3\nb,1,500", {"a": 0.5, "b": 1}, "may be 1,500 cut at its comma"),
        ("name\tvalue\nb\t14 [12, 15]", {"b": (14, 12, 15)}, "If that is a citation"),
        ("name\tvalue\nb\t1, 9", {"b": (5, 1, 9)}, "If they are two values"),
        ("name\tvalue\nb\t0.4 per cow-year", {"b": 0.4}, '"per cow-year" after its baseline'),
        (
            "name\tvalue\na0, a1 and a2\t3",
            dict.fromkeys(["a0", "a1", "a2"], 3),
            "a0 shares its row with a1, a2",
        ),
        ("name,value,low,high\nb,5%,-20%,20%", {"b": (0.05, -0.2, 0.2)}, "read as plain numbers"),
        ("name\tvalue\tdist\nb\t2\tgamma(8, 4)", {"b": (2, "gamma(shape=8, rate=4)")}, "shape and rate"),
    ],
)
def test_no_number_or_row_is_dropped_in_silence(read, meant, text, expected, warning):
    ranges = read(text)
    assert (meant(ranges), len(ranges.warnings)) == (expected, 1)
    assert re.search(warning, ranges.warnings[0])


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        *((cell, "lists several values") for cell in ["2, 5, 10", "4 and 8", "4 or 8", "7/5/3", "9, 1"]),
        *((cell, "not a finite number") for cell in ["1.2 million", "3 fold", "5 per 1000", "0.3x"]),
        ("gamma(8, 4)", "unnamed arguments"),
        ("1/8 = 0.5", "not a number"),
    ],
)
def test_a_cell_that_could_be_misread_is_refused(read, cell, message):
    with pytest.raises(InputError, match=f":3: b: baseline .*{message}"):
        read(f"name\tvalue\na\t1\nb\t{cell}")


def test_digits_after_a_thousands_comma_are_no_unit(read):
    with pytest.raises(InputError, match='more cells than the header, at "000"'):
        read("name,value,unit,source\nN,25,000,people")


def test_a_bad_row_stops_only_a_model_that_needs_it(read, meant):
    text = "name,value\nb,1\nstart,2020-03-01\nc,fitted"
    ranges = read(text, names=["b"])
    assert (meant(ranges), len(ranges.warnings)) == ({"b": 1}, 2)
    with pytest.raises(InputError, match=':4: c: baseline "fitted"'):
        read(text, names=["b", "c"])
    with pytest.raises(InputError, match=r":3: start: .* is a date"):
        read(text)


@pytest.mark.parametrize(
    ("written", "name"),
    [
        (r"$\tilde{\beta}_h$", "beta_tilde_h"),
        (r"$\hat k$", "k_hat"),
        (r"$\overline{N}$", "Nbar"),
        ("β̃", "tilde_beta"),
        ("˜β", "beta_tilde"),
        ("μ′", "mu_prime"),
        (r"$\mu^{\prime}$", "mu_prime"),
        ("k'", "k_prime"),
        ("S*", "S_star"),
        ("εmax", "eps_max"),
        ("beta.h", "beta_h"),
        ("Sh (0)", "Sh0"),
        ("Contact rate (β)", "beta"),
    ],
)
def test_a_name_matches_the_models_and_no_other(read, meant, written, name):
    ranges = read(f"name\tvalue\n{written}\t1\nk\t2\nS\t3\nμ\t4", names=[name, "k", "S", "mu"])
    assert (meant(ranges), ranges.warnings) == ({name: 1, "k": 2, "S": 3, "mu": 4}, ())


def test_a_footnote_mark_on_a_name_is_dropped_with_a_warning(read, meant):
    ranges = read("name\tvalue\nβ*\t1\n$k^a$\t2", names=["beta", "k"])
    assert (meant(ranges), len(ranges.warnings)) == ({"beta": 1, "k": 2}, 2)


def test_a_missing_group_is_no_group_but_a_saved_one_stays(read, tmp_path):
    ranges = read("parameter,low,high,group\na,0,1,g\nb,0,1,NA\nc,0,1,–")
    assert [row.group for row in ranges.parameters] == ["g", "", ""]
    assert [row.group for row in read_saved_ranges(tmp_path / "t.txt").parameters] == ["g", "NA", "–"]


@pytest.mark.parametrize(
    "name", ["1/gamma", "1/γ", r"$\gamma^{-1}$", r"$\frac{1}{\gamma}$", "γ⁻¹", "Period (1/γ)"]
)
def test_a_reciprocal_row_is_sampled_as_its_duration(read, name):
    rate = read(f"name\tvalue\trange\tunit\n{name}\t4\t1–7\tdays", names=["gamma"])["gamma"]
    assert (rate.baseline, rate.low, rate.high, rate.unit) == (0.25, 1 / 7, 1, "1/days")
    np.testing.assert_allclose(1 / rate.ppf(U), 7 - 6 * U)


@pytest.mark.parametrize(
    ("cells", "duration"),
    [
        ("4,3,7,triangular", stats.triang(0.25, 3, 4)),
        ("4,3,7,loguniform", stats.loguniform(3, 7)),
        ("4,3,7,integer", stats.randint(3, 8)),
        ('4,,,"gamma(shape=8, scale=0.5)"', stats.gamma(8, scale=0.5)),
    ],
)
def test_a_reciprocal_of_any_distribution_is_saved_and_read_back(read, cells, duration):
    first = read(f"name,value,low,high,dist\n1/k,{cells}")
    again = read(first.to_csv())
    np.testing.assert_allclose(1 / first["k"].ppf(U), duration.ppf(1 - U))
    assert (again.parameters, again.warnings) == (first.parameters, ())


@pytest.mark.parametrize("cells", ["4,0,7,", '4,,,"normal(mean=4, sd=1)"', "0,,,"])
def test_a_duration_that_can_be_zero_has_no_rate(read, cells):
    with pytest.raises(InputError, match="1/k can be 0 or less"):
        read(f"name,value,low,high,dist\n1/k,{cells}")


def test_a_reciprocal_beside_its_own_rate_stays_a_row_of_its_own(read, meant):
    assert meant(read("name,value\n1/k,4\nk,0.25")) == {"1/k": 4, "k": 0.25}


@given(
    family=st.sampled_from(["normal", "lognormal", "gamma", "beta"]),
    low=st.floats(0.001, 0.4),
    ratio=st.floats(1.05, 2.4),
    level=st.sampled_from([90, 95]),
)
def test_a_confidence_interval_gives_the_distribution_that_has_it(
    tmp_path_factory, family, low, ratio, level
):
    path = tmp_path_factory.mktemp("interval") / "t.csv"
    path.write_text(f"parameter,lower {level}%,upper {level}%,dist\nb,{low!r},{low * ratio!r},{family}")
    ends = read_saved_ranges(path)["b"].ppf(np.array([100 - level, 100 + level]) / 200)
    np.testing.assert_allclose(ends, [low, low * ratio], rtol=1e-6)
