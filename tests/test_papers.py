"""The five papers' models against values that were computed without uqpipe."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import uqpipe
from uqpipe._catalogue import built_in_files, built_in_tables

YES, CHANGED, NO = "reproduced", "reproduced with changes", "not reproduced"
# For each claim in the order of its file: the value as stated, the verdict, and the value with the reading.
CLAIMS = {
    "malaria-bednets": [
        ("-0.05763666", CHANGED, "-0.38807777"),
        ("-0.08738543", CHANGED, "-0.61054238"),
        ("-0.02108999", CHANGED, "-0.06805443"),
        *((value, YES) for value in ("-0.05763666", "-0.08738543", "-0.02108999", "0.0297488", "0.0365467")),
        ("1.2183306", CHANGED, "1.4079895"),
        *((value, YES) for value in ("0.787339", "0.538560", "1.405742")),
        ("1.685423", NO),
        ("1.0", YES),
    ],
    "malaria-endemic": [
        ("0.04330127", NO),
        *((value, YES) for value in ("1.000000", "1.03593954", "0.98051948", "0.00047513", "0.04966887")),
        *((value, YES) for value in ("1.0", "34.33032812", "0.86602540", "0.0")),
    ],
    "malaria-recovery": [
        *((value, YES) for value in ("0.01449763", "0.00340405", "-0.41657155", "-0.39831941")),
        ("0.65463930", NO),
        ("-0.032104", YES),
        ("-0.04387", NO),
    ],
    "malaria-treatment": [
        ("0.01333458", YES),
        ("0.24074074", YES),
        ("67.104308", CHANGED, "6.63132"),
        ("0.39569174", NO),
        ("18.263292", NO),
        *((value, YES) for value in (*["0.46393334"] * 3, "-0.06873087", "-0.85913582")),
        ("0.41242126", NO),
        ("0.0", NO),
    ],
    "malaria-awareness": [
        *[("0.50000000", YES)] * 3,
        *((value, YES) for value in ("-0.39548495", "-0.08233397", "-0.46150885", "-0.32698962")),
        ("1.14071246", NO),
        ("2.73664293", NO),
        (None, YES),
    ],
}
NO_TREATMENT = {"q": 0, "A3": 0}
BACKWARD = {"delta_h": 0.3454, "b": 0.5, "p": 0.5, "A1": 0.5, "A2": 0.5, **NO_TREATMENT}


def endemic_humans(eps, beta, gamma, theta, alpha, delta):
    return (beta * theta - alpha * delta * (alpha + gamma)) / (theta * (alpha + gamma) * (alpha + beta))


def to_the_digit(text):
    return approx(float(text), abs=10.0 ** -len(text.partition(".")[2]))


@pytest.fixture(scope="module")
def comparison():
    return uqpipe.reproduce().table


@pytest.mark.parametrize("model", CLAIMS)
def test_claims(comparison, model):
    rows = comparison[comparison["model"] == model]
    for row, (stated, verdict, *reading) in zip(rows.itertuples(), CLAIMS[model], strict=True):
        assert row.verdict == verdict, row
        assert stated is None or row.as_stated == to_the_digit(stated), row
        assert row.with_reading == to_the_digit(*reading) if reading else np.isnan(row.with_reading), row
        assert ("inferred" in row.note) == bool(reading)


def test_the_reconstruction_is_labelled_wherever_it_appears(comparison, cli):
    assert set(comparison["model"]) == set(CLAIMS)
    assert (
        comparison["note"].str.contains("reconstruction").equals(comparison["model"] == "malaria-awareness")
    )
    assert "reconstruction" in next(line for line in cli("models").out.splitlines() if "-awareness" in line)


def test_a_change_to_the_model_flips_a_verdict(write):
    text = built_in_files()["malaria-endemic"].read_text("utf-8")
    table = built_in_tables() / "malaria-endemic.csv"
    verdicts = [
        uqpipe.reproduce(write("mine.toml", own), table).table.set_index("published").loc["34.33", "verdict"]
        for own in (text, text.replace("(alpha + gamma)*ih", "(alpha + 1.01*gamma)*ih"))
    ]
    assert verdicts == [YES, NO]


@pytest.mark.parametrize("model", CLAIMS)
def test_each_table_says_where_its_ranges_are_from(model):
    for row in uqpipe.load_ranges(built_in_tables() / f"{model}.csv").varied:
        is_a_quarter = (row.low, row.high) == approx((0.75 * row.baseline, 1.25 * row.baseline))
        assert row.source
        assert ("assumed" in row.source) == is_a_quarter, row


@pytest.mark.parametrize("model", CLAIMS)
def test_each_model_passes_through_the_main_job(cli, model):
    assert cli("sample-and-run", model, "--samples", 64, "--no-report", "--out", "run").status == 0
    assert pd.read_csv("run/failures.csv")["reason"].notna().all()
    assert pd.read_csv("run/uncertainty.csv")["median"].notna().all()
    assert len(pd.read_csv("run/comparison.csv")) == len(CLAIMS[model])


def test_elasticities_of_the_stiff_endemic_state():
    values = uqpipe.load_ranges(built_in_tables() / "malaria-endemic.csv").baseline
    result = uqpipe.run("malaria-endemic", methods=["local"], outputs=["endemic_humans"])
    assert result.uncertainty["baseline"].item() == approx(endemic_humans(**values), rel=1e-8)
    for row in result.indices.itertuples():
        nudged = endemic_humans(**values | {row.parameter: values[row.parameter] * (1 + 1e-20j)})
        assert row.value == approx(nudged.imag / 1e-20 / nudged.real, abs=1e-6)


def test_global_indices_of_an_endemic_state_equal_those_of_its_closed_form():
    options = {"methods": ["prcc", "sobol"], "samples": 128, "jobs": 1}
    solved = uqpipe.run("malaria-endemic", outputs=["endemic_humans"], **options).indices
    exact = uqpipe.run(endemic_humans, built_in_tables() / "malaria-endemic.csv", **options).indices
    solved, exact = (
        each.set_index(["method", "parameter"])["value"].drop("eps", level=1) for each in (solved, exact)
    )
    assert solved.to_dict() == approx(exact.to_dict(), abs=1e-4)


def test_the_endemic_state_with_bed_nets():
    table = uqpipe.equilibria("malaria-bednets").table
    assert list(table["stability"]) == ["unstable", "stable"]
    assert list(table["Ih"]) == [0, to_the_digit("36.37775")]


def test_the_backward_bifurcation():
    study = uqpipe.equilibria("malaria-bednets", set=BACKWARD)
    assert list(study.table["stability"]) == ["stable", "unstable", "stable"]
    assert list(study.table["Ih"]) == [0, to_the_digit("0.030954"), to_the_digit("0.121685")]
    assert study.table["R0"][0] == to_the_digit("0.864553")
    assert list(study.tables["bifurcations"]["direction"]) == ["backward"]


def test_the_coverage_that_eliminates():
    study = uqpipe.sweep("malaria-bednets", vary="b=p=A1=A2", set=NO_TREATMENT, outputs="R0", points=5)
    assert list(study.tables["crossings"]["value"]) == [to_the_digit("0.961210")]
    assert list(study.table["p_below_1"][2:]) == approx([0.40, 0.56, 0.75], abs=0.02)
    assert "never reaches 0.95" in study.summary[-1]


def test_the_seven_control_combinations():
    levels = {"delta_h": 0.3454, "b": 1, "p": 1, "q": 1}
    r0 = uqpipe.scenarios("malaria-bednets", set=levels, outputs="R0", samples=0).table.set_index("scenario")
    assert len(r0) == 8
    alone = r0["baseline"][["reference", "nets", "spray", "treatment"]]
    assert list(alone) == list(map(to_the_digit, ["1.4079895", "0.787339", "0.538560", "1.405742"]))
    pair = uqpipe.scenarios(
        "malaria-bednets", set={"b": 0.75, "p": 0.75}, outputs="R0", only="nets and spray"
    )
    assert pair.table["baseline"][1] == to_the_digit("1.685423")
    assert pair.table["p_below_1"][1] == approx(0.56, abs=0.02)


def test_r0_is_undefined_where_infection_at_birth_outruns_recovery():
    figure_5 = {"theta": 0.45964, "eta": 0.1710, "sigma": 0.601369}
    study = uqpipe.sweep(
        "malaria-treatment", vary="gamma=0.197380:0.197382", set=figure_5, points=2, samples=0, outputs="R0"
    )
    assert list(study.table["baseline"].isna()) == [True, False]
