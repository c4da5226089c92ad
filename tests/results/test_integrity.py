"""Files that changed after their run, and folders from an earlier version."""

import json
import shutil
from pathlib import Path

import pytest

import uqpipe
from uqpipe._files import checksum
from uqpipe._results import record

READ = ["indices.csv", "uncertainty.csv", "failures.csv", "samples.parquet", "inputs/ranges.csv"]


def run(**options):
    return uqpipe.run("ishigami", methods="local,prcc", samples=32, report=False, **options)


def drop_last_line(path):
    path.write_bytes(b"".join(path.read_bytes().splitlines(keepends=True)[:-1]))


@pytest.fixture
def out(write, monkeypatch):
    def write_report(data, folder, *_):
        (folder / "report.html").write_text(" ".join(data.record.warnings), "utf-8")

    monkeypatch.setattr("uqpipe._report.report.write_report", write_report)
    run(out="out")
    return Path("out")


@pytest.mark.parametrize("name", [*READ, "inputs/model.toml"])
def test_a_file_that_is_cut_short_is_refused_even_in_a_copy_and_the_command_mends_it(out, name):
    shutil.rmtree(out / ".uqpipe")
    drop_last_line(out / name)
    with pytest.raises(uqpipe.InputError, match=f"{name} is not as uqpipe wrote it"):
        uqpipe.load_result(out)
    assert run(out=out).indices["value"].equals(uqpipe.load_result(out).indices["value"])


def test_other_line_ends_and_a_byte_order_mark_are_no_change(out):
    before, table = uqpipe.load_result(out).indices, out / "indices.csv"
    table.write_bytes(b"\xef\xbb\xbf" + table.read_bytes().replace(b"\n", b"\r\n"))
    assert uqpipe.load_result(out).indices.equals(before)


def test_an_edit_that_was_meant_can_be_used_but_is_never_passed_off_as_the_runs_own(out, cli):
    rows = len(uqpipe.load_result(out).indices)
    drop_last_line(out / "indices.csv")
    assert "--allow-edits" in cli("report", out).err
    with pytest.warns(uqpipe.UqpipeWarning, match="indices.csv was changed after the run"):
        assert len(uqpipe.load_result(out, allow_edits=True).indices) == rows - 1
    assert cli("report", out, "--allow-edits").status == 0
    assert "indices.csv was changed" in (out / "report.html").read_text("utf-8")
    assert cli("report", out).status == 2
    assert cli("report", out, "--allow-edits", "--out", "copy").status == 0
    assert "indices.csv was changed" in " ".join(uqpipe.load_result("copy").warnings)


@pytest.mark.parametrize("ledger", ["its own", "another run's", None])
def test_a_folder_with_no_checksums_in_run_json_opens_and_is_checked_as_far_as_it_can_be(write, ledger):
    old = shutil.copytree(Path(__file__).with_name("format-1"), Path("old"))
    names = ["run.json", *json.loads((old / "run.json").read_text("utf-8"))["files"]]
    if ledger:
        sums = {name: [checksum(old / name) if ledger == "its own" else "0"] for name in names}
        write("old/.uqpipe/ledger.json", json.dumps({"pending": None, "checksums": sums}))
    assert len(uqpipe.load_result(old).indices) == 44
    table = old / "indices.csv"
    if ledger == "its own":
        drop_last_line(table)
    else:
        table.write_bytes(table.read_bytes()[:-30])
    with pytest.raises(uqpipe.InputError, match=r"indices\.csv is not as uqpipe wrote it"):
        uqpipe.load_result(old)


@pytest.mark.parametrize(
    "command",
    [run, lambda **more: uqpipe.sweep("ishigami", vary="x1", points=3, samples=8, report=False, **more)],
    ids=["run", "sweep"],
)
def test_the_same_command_renews_an_earlier_versions_folder_and_another_is_refused(
    write, monkeypatch, command
):
    def as_version(version, out):
        with monkeypatch.context() as patch:
            patch.setattr(record, "__version__", version)
            patch.setitem(record.versions(), "uqpipe", version)
            command(out=out)

    as_version("0.1.0", "out")
    with pytest.raises(uqpipe.InputError, match=r"a different run, from uqpipe 0\.1\.0"):
        command(out="out", seed=1)
    command(out="out")
    now = record.read_record(Path("out"))
    assert now.versions["uqpipe"] == uqpipe.__version__
    assert "replace those of the same run in uqpipe 0.1.0" in now.notices[-1]
    assert not any("already" in text for text in now.notices)
    as_version("99.0", "later")
    with pytest.raises(uqpipe.InputError, match="holds a different run"):
        command(out="later")
