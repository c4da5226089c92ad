"""format-1/ was written by uqpipe 0.1.0. It stands for users' old folders: never write it again."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import uqpipe

HERE = Path(__file__).parent


@pytest.fixture
def old(tmp_path):
    return shutil.copytree(HERE / "format-1", tmp_path / "old")


def test_report_opens_a_folder_of_format_1_and_changes_none_of_its_numbers(old, cli):
    before = {path: path.read_bytes() for path in old.rglob("*.*") if path.name != "run.json"}
    done = cli("report", old)
    assert done.status == 0, done.err
    page = (old / "report.html").read_text("utf-8")
    assert "An SIS epidemic" in page
    assert "not reproduced" in page
    assert list(old.glob("figures/*.png"))
    assert {path: path.read_bytes() for path in before} == before


def test_a_folder_of_format_1_reads_with_its_meaning(old):
    result = uqpipe.load_result(old)
    local = result.indices.query("output == 'R0' and method == 'elasticity'").set_index("parameter")
    assert local["value"].to_dict() == pytest.approx({"beta": 1, "gamma": -1, "I0": 0})
    rows = pd.read_parquet(old / json.loads((old / "run.json").read_text("utf-8"))["counts"]["lhs"]["folder"])
    np.testing.assert_allclose(rows["out.R0"], rows["in.beta"] / rows["in.gamma"])
    assert list(result.failures.query("design == 'lhs'")["row"]) == list(rows["why.infected"].dropna().index)
    assert len(result.failures)


def test_a_new_folder_has_every_file_column_and_key_of_format_1_and_the_manual_names_them(old):
    inputs = old / "inputs"
    uqpipe.run(inputs / "model.toml", inputs / "ranges.csv", samples=32, out=old / "new", report=False)
    records = [json.loads((folder / "run.json").read_text("utf-8")) for folder in (old, old / "new")]
    assert records[0].keys() <= records[1].keys()
    assert set(records[0]["files"]) <= set(records[1]["files"])
    named = set(re.findall(r"`([^`\n]+)`", (HERE.parents[1] / "docs/results.md").read_text("utf-8")))
    assert {*records[1], *records[1]["files"]} <= named
    for table in old.glob("*.csv"):
        then, now = (set(pd.read_csv(path)) for path in (table, old / "new" / table.name))
        assert then <= now
        assert now - {"beta", "gamma"} <= named


def test_a_later_format_is_refused_with_the_cure(old):
    record = old / "run.json"
    record.write_text(json.dumps(json.loads(record.read_text("utf-8")) | {"format": 2}))
    with pytest.raises(uqpipe.InputError, match="from a later uqpipe"):
        uqpipe.load_result(old)


@pytest.mark.filterwarnings("ignore::uqpipe.UqpipeWarning")
def test_the_command_that_wrote_it_renews_it(old, tmp_path):
    shutil.copy(old / "inputs/model.toml", tmp_path / "sis.toml")
    shutil.copy(old / "inputs/ranges.csv", tmp_path / "sis.csv")
    settings = {"samples": 32, "outputs": "R0,infected", "allow_failures": True, "report": False}
    uqpipe.run(tmp_path / "sis.toml", tmp_path / "sis.csv", out=old, **settings)
    assert "replace those of the same run in uqpipe 0.1.0" in (old / "run.json").read_text("utf-8")
