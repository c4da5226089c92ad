import errno
import itertools
import json
import os
import re
from pathlib import Path

import pytest

from uqpipe import InputError, RunError
from uqpipe._files import write_atomically
from uqpipe._results.folder import Destination, claim, discard_evaluations, finished_key
from uqpipe._results.record import DesignRecord, Record

OUT = Path("out")
OLD = {"indices.csv": "old", "figures/a.png": "old", "figures/gone/b.png": "old"}
NEW = {"indices.csv": "new", "figures/a.png": "new", "inputs/model.toml": "new"}

pytestmark = pytest.mark.usefixtures("write")


def save(key, files, *, out=OUT, force=False):
    place = f"evaluations/lhs-{key * 16}"
    with claim(Destination(out, force), "sir", key) as folder:
        write_atomically(folder.path / place / "000000000000-000000000004-0123abcd.parquet", key)
        for name, text in files.items():
            write_atomically(folder.staging / name, text)
        counts = {"lhs": DesignRecord(samples=4, rows=4, failed=0, retried=0, folder=place)}
        folder.publish(Record(command="sample-and-run", key=key, counts=counts))
        return folder.path


def contents(out=OUT):
    files = {path.relative_to(out).as_posix(): path for path in out.rglob("*") if path.is_file()}
    aside = (".uqpipe", "evaluations", "run.json")
    return {name: path.read_text() for name, path in files.items() if not name.startswith(aside)}


def test_each_different_run_takes_the_next_default_folder():
    chosen = [save(key, OLD, out=None).as_posix() for key in "abacb"]
    assert chosen == ["results/sir", "results/sir-2", "results/sir", "results/sir-3", "results/sir-2"]


def test_a_different_run_needs_force_which_removes_the_old_files_and_no_others(write):
    save("a", OLD)
    mine = {"notes.txt": "mine", "figures/mine.png": "mine"}
    for name, text in mine.items():
        write(OUT / name, text)
    beside_chunks = write(OUT / f"evaluations/lhs-{'a' * 16}/mine.parquet", "mine")
    with pytest.raises(InputError, match=r"holds a different run\. .* --force"):
        save("b", NEW)
    assert contents() == OLD | mine
    save("b", NEW, force=True)
    assert contents() == NEW | mine
    assert sorted(path.read_text() for path in OUT.glob("evaluations/*/*")) == ["b", "mine"]
    discard_evaluations(OUT)
    assert list(OUT.glob("evaluations/*/*")) == [beside_chunks]


def test_the_same_run_keeps_the_files_that_it_does_not_write_again():
    save("a", OLD)
    save("a", {"indices.csv": "again"})
    assert contents() == OLD | {"indices.csv": "again"}
    assert json.loads((OUT / "run.json").read_text())["files"] == sorted(OLD)


@pytest.mark.parametrize("name", ["indices.csv", "figures", "indices.csv/inside.txt"])
def test_a_file_that_uqpipe_did_not_write_is_never_replaced(write, name):
    write(OUT / name, "mine")
    with pytest.raises(InputError, match="which uqpipe did not write"):
        save("a", NEW, force=True)
    assert contents() == {name: "mine"}


@pytest.mark.parametrize("text", ['{"mine": 1}', "not JSON", '{"format": 2}'])
def test_a_run_json_that_is_not_ours_is_never_replaced(write, text):
    write(OUT / "run.json", text)
    with pytest.raises(InputError):
        save("a", NEW, force=True)
    assert (OUT / "run.json").read_text() == text


def test_without_run_json_our_files_are_still_known_by_their_content(write):
    save("a", OLD)
    (OUT / "run.json").unlink()
    write(OUT / "indices.csv", "mine")
    with pytest.raises(InputError, match=r"has indices\.csv, which uqpipe did not write"):
        save("b", NEW)
    (OUT / "indices.csv").unlink()
    save("b", NEW)
    assert contents() == NEW


def test_force_replaces_our_own_run_json_when_it_is_cut_short(write):
    save("a", OLD)
    write(OUT / "run.json", '{"format": 1, "comm')
    save("b", NEW, force=True)
    assert (finished_key(OUT), contents()) == ("b", NEW)


def test_an_edited_list_of_files_reaches_nothing_outside_the_folder(write):
    save("a", OLD)
    outside = write("thesis.tex", "mine")
    record = json.loads((OUT / "run.json").read_text())
    record["files"] += ["../thesis.tex", str(outside.resolve())]
    write(OUT / "run.json", json.dumps(record))
    save("b", NEW, force=True)
    assert outside.read_text() == "mine"


def test_a_folder_with_a_file_missing_is_not_finished():
    save("a", OLD)
    assert finished_key(OUT) == "a"
    (OUT / "figures/a.png").unlink()
    assert finished_key(OUT) is None


def test_a_held_folder_is_refused_and_a_file_is_no_folder(write):
    with claim(Destination(OUT), "sir", "a"), pytest.raises(RunError, match="in use by another"):
        save("a", OLD)
    with pytest.raises(InputError, match="cannot be used as a folder"):
        save("a", OLD, out=write("plain", "mine"))


@pytest.mark.parametrize("has_links", [True, False])
@pytest.mark.parametrize("name", ["run.json", *OLD, "inputs/model.toml"])
def test_whichever_file_cannot_be_replaced_it_is_named_and_the_old_results_stay_whole(
    monkeypatch, name, has_links
):
    def everything():
        return {path: path.read_bytes() for path in OUT.rglob("*.*") if ".uqpipe" not in path.parts}

    def refusing(real):
        def operation(*paths, **options):
            if OUT / name in map(Path, paths) or (real.__name__ == "link" and not has_links):
                raise PermissionError(errno.EACCES, "Permission denied")
            return real(*paths, **options)

        return operation

    save("a", OLD)
    before = everything()
    with monkeypatch.context() as patch:
        for operation in ("replace", "unlink", "link"):
            patch.setattr(os, operation, refusing(getattr(os, operation)))
        with pytest.raises(RunError, match=f"{re.escape(str(OUT / name))} cannot be replaced.* are whole"):
            save("b", NEW, force=True)
    assert before.items() <= everything().items()
    assert (finished_key(OUT), contents()) == ("a", OLD)
    save("b", NEW, force=True)
    assert (finished_key(OUT), contents()) == ("b", NEW)


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_works_and_still_keeps_a_second_process_out(monkeypatch, number):
    def flock(*_):
        raise OSError(number, os.strerror(number))

    save("a", OLD)
    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)
    with claim(Destination(OUT), "sir", "a"), pytest.raises(RunError, match=r"in use .* delete .*in-use"):
        save("a", OLD)
    save("b", NEW, force=True)
    assert (finished_key(OUT), contents()) == ("b", NEW)


@pytest.mark.parametrize(
    "operations", [("write_bytes", "mkdir"), ("replace", "unlink")], ids=["full", "crash"]
)
def test_wherever_a_replacement_breaks_off_the_folder_is_old_new_or_plainly_unfinished(
    monkeypatch, operations
):
    seen = set()
    for allowed in itertools.count():
        out, calls = Path(f"out{allowed}"), itertools.count()
        save("a", OLD, out=out)

        def failing(real, allowed=allowed, calls=calls):
            def operation(*arguments, **options):
                if next(calls) >= allowed:
                    raise OSError(errno.ENOSPC, "No space left on device")
                return real(*arguments, **options)

            return operation

        with monkeypatch.context() as patch:
            for name in operations:
                patch.setattr(Path, name, failing(getattr(Path, name)))
            try:
                save("b", NEW, out=out, force=True)
            except OSError:
                pass
            else:
                break
        key = finished_key(out)
        seen.add(key)
        assert contents(out) == {"a": OLD, "b": NEW}[key] if key else not (out / "run.json").exists()
        save("b", NEW, out=out, force=True)
        assert (finished_key(out), contents(out)) == ("b", NEW)
    # A full disk never costs the old results, since all that needs room comes first.
    assert seen == ({"a"} if "mkdir" in operations else {"a", None})
