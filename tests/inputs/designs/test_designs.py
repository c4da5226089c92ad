from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from SALib.sample import latin, morris, sobol
from scipy import stats

from uqpipe._errors import InputError
from uqpipe._inputs.designs import data_design, make_design
from uqpipe._inputs.ranges import load_ranges

KINDS = ["lhs", "sobol", "morris", "efast"]
MIXED = load_ranges(
    {"a": (0, 1), "b": "normal(mean=1, sd=2)", "c": "lognormal(median=5, gsd=2)", "fixed": 3}
).parameters


def cube(size, groups=None):
    parameters = load_ranges({f"x{i}": (0, 1) for i in range(size)}).parameters
    return [replace(p, group=g) for p, g in zip(parameters, groups or [""] * size, strict=True)]


def problem(size, groups=None):
    names = [f"x{i}" for i in range(size)]
    return {"num_vars": size, "names": names, "bounds": [[0, 1]] * size, "groups": groups}


def whole(design):
    return design.values(0, design.blocks)


@pytest.mark.parametrize("second_order", [False, True])
@pytest.mark.parametrize("groups", [None, ["g", "h", "g", "k"]])
def test_sobol_design_is_eight_of_salibs_dealt_in_turn(groups, second_order):
    design = make_design("sobol", cube(4, groups), samples=1024, seed=3, second_order=second_order)
    blocks = whole(design).reshape(1024, -1, 4)
    for scramble in range(8):
        seed = np.random.default_rng([3, scramble])
        expected = sobol.sample(problem(4, groups), 128, calc_second_order=second_order, seed=seed)
        np.testing.assert_array_equal(blocks[scramble::8].reshape(-1, 4), expected)
    assert len(np.unique(blocks[:8, 0, 0])) == 8


def test_salib_draws_the_sobol_design(monkeypatch):
    design = whole(make_design("sobol", cube(3), samples=16, seed=0))
    real = sobol.sample
    monkeypatch.setattr(sobol, "sample", lambda *args, **options: real(*args, **options) / 2)
    np.testing.assert_array_equal(whole(make_design("sobol", cube(3), samples=16, seed=0)), design / 2)


def test_the_first_sobol_design_is_one_of_salibs():
    design = make_design("sobol", cube(4), samples=256, seed=3, edition=1)
    np.testing.assert_array_equal(
        whole(design), sobol.sample(problem(4), 256, calc_second_order=False, seed=3)
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("size", [1, 2, 5])
def test_a_doubled_sobol_design_is_the_larger_one_whichever_part_is_drawn_first(size):
    design, expected = (make_design("sobol", cube(size), samples=n, seed=0) for n in (8, 256))
    while design.blocks < 256:
        design = design.doubled()
    for start, stop in [(200, 210), (9, 40), (0, 256)]:
        np.testing.assert_array_equal(design.values(start, stop), expected.values(start, stop))


def test_latin_design_is_salibs_and_ignores_groups():
    design = make_design("lhs", cube(3, ["g", "g", ""]), samples=50, seed=np.int64(0))
    np.testing.assert_array_equal(whole(design), latin.sample(problem(3), 50, seed=0))


def test_the_first_morris_design_is_salibs():
    groups = ["g", "h", "g"]
    design = make_design("morris", cube(3, groups), samples=30, seed=1, edition=1)
    np.testing.assert_allclose(whole(design), morris.sample(problem(3, groups), 10, seed=1), atol=1e-15)


def test_a_morris_trajectory_moves_each_factor_once_and_far_enough():
    design = make_design("morris", cube(3, ["g", "h", "g"]), samples=300, seed=1)
    moves = np.abs(np.diff(whole(design).reshape(100, 3, 3), axis=1))
    assert {tuple(step) for step in moves.reshape(-1, 3) > 0} == {(True, False, True), (False, True, False)}
    assert ((moves > 0).sum(axis=1) == 1).all()
    assert 0.25 <= moves[moves > 0].min() < moves.max() <= 0.75


@given(
    count=st.integers(2, 40),
    spare=st.integers(2, 9),
    seed=st.integers(0, 99),
    group=st.sampled_from(["", "g"]),
)
def test_morris_tries_every_value_of_an_integer(count, spare, seed, group):
    whole_number, other = cube(2, [group, group])
    whole_number = replace(whole_number, distribution="integer", low=-3, high=count - 4)
    design = make_design(
        "morris", [whole_number, other], samples=(count + spare) * (3 - bool(group)), seed=seed
    )
    assert set(whole(design)[:, 0]) == set(range(-3, count - 3))
    assert len(design.notices) == 1


def test_morris_says_when_an_integer_has_more_values_than_it_can_try():
    design = make_design("morris", [replace(cube(1)[0], distribution="integer", high=99)], samples=50, seed=0)
    assert design.notices[1] == "x0 has 100 values, so Morris would need 200 samples to try each one."


def test_each_efast_curve_changes_the_frequency_of_its_own_parameter_alone():
    design = make_design("efast", cube(5), samples=100, seed=0)
    curves = whole(design).reshape(design.repeats, 6, design.curve_points, 5)
    frequencies = np.abs(np.fft.rfft(curves - 0.5, axis=2)).argmax(axis=2)
    assert ((curves[:, 1:] != curves[:, :1]).any(axis=2) == np.eye(5)).all()
    assert (frequencies[:, 1:].diagonal(axis1=1, axis2=2) == 1).all()
    assert all(len(set(curve)) == 5 for curve in frequencies.reshape(-1, 5))


@pytest.mark.parametrize("kind", KINDS)
def test_columns_follow_their_distributions(kind):
    design = make_design(kind, MIXED, samples=2**16 if kind == "morris" else 1024, seed=0)
    assert design.names == ("a", "b", "c")
    laws = [stats.uniform(), stats.norm(1, 2), stats.lognorm(np.log(2), scale=5)]
    for column, law in zip(whole(design).T, laws, strict=True):
        assert stats.kstest(column, law.cdf).statistic < 0.01


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=5)
@given(cuts=st.lists(st.floats(0, 1), max_size=4))
def test_values_do_not_depend_on_the_cuts_or_their_order(kind, cuts):
    expected = whole(make_design(kind, MIXED, samples=600, seed=2))
    design = make_design(kind, MIXED, samples=600, seed=2)
    edges = sorted({0, design.blocks, *(int(cut * design.blocks) for cut in cuts)})
    pieces = [design.values(start, stop) for start, stop in reversed(list(pairwise(edges)))]
    np.testing.assert_array_equal(np.vstack(pieces[::-1]), expected)
    assert expected.shape == (design.blocks * design.block_rows, 3)


@pytest.mark.parametrize("kind", KINDS)
def test_the_seed_decides_and_the_global_generator_is_untouched(kind):
    np.random.seed(5)
    first, again, other = (whole(make_design(kind, MIXED, samples=128, seed=seed)) for seed in (0, 0, 1))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
    assert np.random.random() == np.random.RandomState(5).random()


@pytest.mark.parametrize("kind", ["lhs", "sobol"])
@pytest.mark.parametrize("samples", [16, 256])
def test_doubling_keeps_the_first_half_and_repeats_no_point(kind, samples):
    design = make_design(kind, MIXED, samples=samples, seed=0)
    before = whole(design)
    after = whole(design.doubled().doubled())
    np.testing.assert_array_equal(after[: len(before)], before)
    assert len(np.unique(after, axis=0)) == 4 * len(before)


@pytest.mark.parametrize("kind", ["morris", "efast"])
def test_other_designs_cannot_grow(kind):
    design = make_design(kind, MIXED, samples=100, seed=0)
    assert design.doubled() is design


@pytest.mark.parametrize(
    ("reach", "expected"),
    [
        ({"a", "b", "c"}, [0, 1, 2, 3, 4, 5, 6, 7]),
        ({"a", "b", "fixed"}, [0, 1, 2, 0, 2, 1, 6, 6]),
        ({"b"}, [0, 0, 2, 0, 2, 0, 2, 2]),
        (set(), [0] * 8),
    ],
)
def test_twins_agree_in_every_parameter_within_reach(reach, expected):
    design = make_design("sobol", MIXED, samples=8, seed=0, second_order=True)
    assert list(design.twins(reach)) == expected
    blocks = whole(design).reshape(8, 8, 3)[:, :, [name in reach for name in design.names]]
    np.testing.assert_array_equal(blocks[:, expected], blocks)


def test_a_huge_design_is_described_without_being_drawn():
    design = make_design("sobol", MIXED, samples=10**12, seed=0)
    assert (design.blocks, design.block_rows) == (2**40, 5)
    assert "rounded up to a power of two" in design.notices[0]


@pytest.mark.parametrize("kind", KINDS)
def test_too_few_samples_are_refused(kind):
    with pytest.raises(InputError, match=r"5 samples are too few.*at least"):
        make_design(kind, MIXED, samples=5, seed=0)


@pytest.mark.parametrize(
    ("kind", "parameters", "seed", "message"),
    [
        ("lhs", MIXED[3:], 0, "Every parameter is fixed"),
        ("lhs", MIXED, -1, "seed is -1"),
        ("sobol", cube(2, ["x1", ""]), 0, "both a group and a parameter"),
    ],
)
def test_bad_requests_are_refused(kind, parameters, seed, message):
    with pytest.raises(InputError, match=message):
        make_design(kind, parameters, samples=128, seed=seed)


def test_a_data_design_serves_its_table_and_refuses_gaps():
    table = np.arange(6.0).reshape(3, 2)
    np.testing.assert_array_equal(data_design(["a", "b"], table).values(1, 3), table[1:])
    table[2, 1] = np.nan
    with pytest.raises(InputError, match='"b" is nan in row 3'):
        data_design(["a", "b"], table)
    with pytest.raises(InputError, match="one column for each name"):
        data_design(["a"], table)
