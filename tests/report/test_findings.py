import re

import pytest

import uqpipe

UNIT = ["a,0.5,0,1", "b,0.5,0,1", "c,0.5,0,1"]


def test_a_linear_model_is_described_as_its_closed_form(algebraic, said):
    text = said(algebraic({"y": "3*a - 2*b + 10", "z": "c"}, UNIT, samples=2048), "y")
    assert "y is 10.5 at the baseline" in text
    first, second = re.search(r"depends most on a \(([\d.]+);.*?\) and b \(([\d.]+);[^)]*\)\.", text).groups()
    assert (float(first), float(second)) == pytest.approx((9 / 13, 4 / 13), abs=0.01)
    assert "tends to rise with a, and to fall with b." in text
    assert "a 1% rise in a changes y by +0.143%" in text
    assert "c cannot affect y" in text
    assert "leave open" not in text
    assert "disagree" not in text


def test_equal_effects_are_not_ranked(algebraic, said):
    text = said(algebraic({"y": "a*b*c*d"}, [*UNIT, "d,0.5,0,1"]), "y")
    assert re.search(r"leave open the order of \w, \w, \w and \w\.", text)
    assert "a (1.00), b (1.00), c (1.00) and d (1.00)" in text


def test_all_that_could_displace_a_leader_are_named(algebraic, said):
    names = "abcdef"
    result = algebraic({"y": "9*a + 5*b + c + d + e + f"}, [f"{n},0.5,0,1" for n in names], samples=1024)
    run = re.search(r"leave open the order of (.*?)\.", said(result, "y"))[1]
    assert set(re.findall(r"\b\w\b", run)) == set("cdef")


def test_no_direction_is_claimed_for_an_effect_that_is_not_monotone(algebraic, said):
    text = said(algebraic({"y": "20*(a - 0.5)^2 + b"}, UNIT[:2], samples=1024), "y")
    assert "depends most on a (" in text
    assert "it tends to rise with b." in text


def test_a_negligible_effect_is_no_driver(algebraic, said):
    text = said(algebraic({"y": "100*a + b"}, UNIT[:2]), "y")
    assert re.search(r"depends most on a \([^)]*\)\.", text)


def test_noise_is_no_driver(algebraic, said):
    text = said(algebraic({"y": "(a - 0.5)^2"}, UNIT[:1], methods="prcc"), "y")
    assert "No PRCC of y stands clear of 0" in text


def test_negative_values_change_in_size(algebraic, said):
    text = said(algebraic({"y": "a^3"}, ["a,-2,,"]), "y")
    assert "a 1% rise in the size of a changes the size of y by +3.00%" in text


def test_rankings_that_disagree_are_named(algebraic, said):
    rows = ["a,1,0.999,1.001", "b,1,0.9,1.1", "c,1,0.8,1.2", "d,1,0.1,1.9"]
    text = said(algebraic({"y": "8*a + 4*b + 3*c + 2*d"}, rows, samples=1024), "y")
    assert "d is 4th by the local index but 1st by the total Sobol index; a is 1st but 4th." in text


def test_withheld_and_undefined_indices_come_with_their_reasons(algebraic, said, text_of):
    result = algebraic({"root": "sqrt(a - 0.25)", "flat": "0*a", "never": "log(-1 - a)"}, UNIT[:1])
    text = said(result, "root")
    assert "This leaves out 64 of 256 samples, which failed" in text
    assert "The PRCC indices of root are withheld: 64 of 256 evaluations failed." in text
    assert "depends most" not in text
    assert " 64 withheld" in text_of(result._repr_html_())
    text = said(result, "flat")
    assert "Sobol and PRCC indices of flat are undefined: the output is constant." in text
    assert "local indices of flat are undefined: the output is 0 at the baseline." in text
    assert "never is undefined at the baseline. All 256 samples failed." in said(result, "never")


@pytest.mark.parametrize(
    ("low", "high", "sentence"),
    [
        (0.5, 2.5, "It is above 1 in 192 of 256 samples, so P(R0 > 1) ≈ 0.750."),
        (2, 3, "It is above 1 in every one of 256 samples."),
        (0.1, 0.9, "It is above 1 in none of 256 samples."),
    ],
)
def test_the_chance_of_an_outbreak(write, said, low, high, sentence):
    lines = ["[equations]", 'I = "beta*I - I"', "[initial]", "I = 1", "[r0]", 'infected = ["I"]']
    model = write("si.toml", "\n".join([*lines, 'new_infections = { I = "beta*I" }']))
    table = write("si.csv", f"parameter,low,high\nbeta,{low},{high}")
    assert sentence in said(uqpipe.run(model, table, methods="prcc", samples=256, jobs=1), "R0")


def test_a_series_without_sobol_indices_is_ranked_over_time(write, said):
    lines = ["[equations]", 'x = "-k*x"', "[initial]", "x = 8", "[time]", "end = 2", "points = 3"]
    model = write("decay.toml", "\n".join([*lines, "[outputs]", 'left = "series(x)"']))
    text = said(uqpipe.run(model, write("k.csv", "parameter,baseline\nk,0.5"), jobs=1), "left")
    # x = 8·exp(-k·t), whose local index is -k·t.
    assert "left starts at 8.00 at t = 0" in text
    assert "It ends at 2.94 at t = 2." in text
    assert "the local index of left is largest for k (0.500)" in text
