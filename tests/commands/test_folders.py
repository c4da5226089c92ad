import json
from pathlib import Path

import pandas as pd
import pytest

import uqpipe
from uqpipe._commands.record import COMMANDS as COMMAND_RECORDS

MORE = r"""
[scenarios.'=$\bad{']
beta = "beta/2"
[[published]]
source = '$\bad{$'
quantity = "R0"
value = "9.9"
"""
COMMANDS = {
    "reproduce": ([], "comparison", "numbers-decay"),
    "equilibria": (["--along", "beta"], "branches", "eigenvalues"),
    "scenarios": (["--samples", 20, "--outputs", "R0,curve"], "scenarios", "scenarios-curve"),
    "sweep": (
        ["--vary", "gamma", "--samples", 20, "--points", 4, "--outputs", "R0"],
        "crossings",
        "sweep-R0",
    ),
}


@pytest.mark.parametrize("command", COMMANDS)
def test_each_command_writes_a_whole_folder_and_guards_it(decay, cli, command):
    options, table, figure = COMMANDS[command]
    assert cli(command, decay(MORE), *options).status == 0
    folder = Path(f"results/decay-{command}")
    record = json.loads((folder / "run.json").read_text("utf-8"))
    wanted = {f"{table}.csv", f"figures/{figure}.png", f"figures/{figure}.pdf", "inputs/model.toml"}
    assert (record["command"], wanted - set(record["files"])) == (command, set())
    assert all((folder / name).stat().st_size for name in record["files"])

    other = (command, decay(MORE + "# changed"), *options, "--no-report", "--out", folder)
    refused = cli(*other)
    assert (refused.status, "different run" in refused.err) == (2, True)
    assert cli(*other, "--force").status == 0
    assert not (folder / "figures").exists()


def test_functions_write_nothing_until_saved(decay):
    study = uqpipe.scenarios(decay(MORE), samples=20)
    assert {path.name for path in Path().iterdir()} == {"decay.toml", "decay.csv"}
    assert isinstance(study, uqpipe.Study)
    folder = study.save("kept", report=False)
    assert list(pd.read_csv(folder / "scenarios.csv")["scenario"][:2]) == ["reference", "'=$\\bad{"]
    again = uqpipe.scenarios("decay.toml", samples=20, out="kept", report=False)
    assert "42 evaluations were already in the folder" in (folder / "run.json").read_text("utf-8")
    assert list(again.save("copy", report=False).glob("evaluations/*/*.parquet"))
    with pytest.raises(uqpipe.InputError, match='Did you mean "scenarios-left"'):
        study.plot("scenario-left")


def test_a_sweep_redoes_only_lost_evaluations_and_any_jobs_give_the_same_table(decay):
    options = {"vary": "gamma", "samples": 300, "points": 7, "report": False}
    whole = uqpipe.sweep(decay(), jobs=1, out="out", **options)
    lost, *kept = sorted(Path("out").glob("evaluations/*/*.parquet"))
    lost.unlink()
    times = [path.stat().st_mtime_ns for path in kept]
    resumed = uqpipe.sweep("decay.toml", jobs=2, out="out", **options)
    assert kept
    assert [path.stat().st_mtime_ns for path in kept] == times
    pd.testing.assert_frame_equal(resumed.table, whole.table, check_exact=True)


def test_plans_count_their_evaluations_and_keys_follow_the_settings(decay):
    model = decay(MORE)

    def plan(command, **options):
        return COMMAND_RECORDS[command].planned({"model": model, **options})

    plans = [
        plan("reproduce", models=[model]),
        plan("equilibria"),
        plan("equilibria", along="beta"),
        plan("scenarios", samples=10),
        plan("scenarios", samples=10, seed=1),
        plan("sweep", vary="gamma", samples=10, points=3),
        plan("sweep", vary="gamma=1:2", samples=10, points=3),
        plan("sweep", set={"beta": 2}, vary="gamma", points=3),
    ]
    assert [each.evaluations for each in plans] == [1, 1, 1, 22, 22, 33, 33, 3]
    assert len({each.record.key for each in plans}) == len(plans)
    assert plan("reproduce", models="decay.toml").record.key == plans[0].record.key


def test_reproduce_takes_several_models_and_exits_0_whatever_the_verdicts(decay, cli):
    done = cli("reproduce", decay(MORE), "malaria-bednets", "--no-report")
    assert done.status == 0
    assert all(words in done.out for words in ("not reproduced", "-0.38807777", "inferred"))
    assert set(pd.read_csv("results/reproduce/comparison.csv")["model"]) == {"decay", "malaria-bednets"}
    assert Path("results/reproduce/malaria-bednets/inputs/ranges.csv").is_file()
    assert "lists no claims" in cli("reproduce", "sir").err
    assert "exactly one" in cli("reproduce", "--ranges", "decay.csv").err
