from pathlib import Path

import pytest

from uqpipe._cli.terminal import show_result
from uqpipe._commands.record import COMMANDS


@pytest.fixture
def shown(capsys):
    def shown(result):
        show_result(COMMANDS["sample-and-run"], result._data, Path("out"))
        return capsys.readouterr().out.splitlines()[:-2]  # without the folder

    return shown


def test_table_4_stands_beside_the_global_indices_on_one_screen(built_in, shown):
    lines = shown(built_in("malaria-bednets"))
    assert len(lines) <= 30
    assert max(map(len, lines)) <= 80
    rows = {line.split()[1]: line.split()[2:] for line in lines if line.startswith("R0: ")}
    expected = {
        "b": (["-0.38807", "-0.05764", "-0.38808"], [-0.263, 0.004, 0.015]),
        "p": (["-0.61054", "-0.08739", "-0.61054"], [-0.411, 0.011, 0.036]),
        "q": (["-0.06805", "-0.02109", "-0.06805"], [-0.094, 0.001, 0.002]),
    }
    for name, (local, others) in expected.items():
        assert rows[name][:3] == local
        assert list(map(float, rows[name][3:])) == pytest.approx(others, abs=0.03)
    assert "The reading is inferred: the paper does not state it." in lines


def test_groups_have_their_own_table(algebraic, shown):
    rows = ["a,1,0,2,both", "b,1,0,2,both", "c,1,0,2,"]
    lines = shown(algebraic({"y": "3*a + 2*b + c"}, rows, "parameter,baseline,low,high,group"))
    words = {line.split()[0]: line.split()[1:] for line in lines if line}
    assert words["a"][0] == "0.500"
    assert float(words["both"][1]) == pytest.approx(13 / 14, abs=0.03)


def test_withheld_indices_are_said_to_be(algebraic, shown):
    text = "\n".join(shown(algebraic({"y": "sqrt(a - 0.25)"}, ["a,0.5,0,1"])))
    assert "(withheld)" in text
    assert "The PRCC indices of y are withheld: 64 of 256 evaluations failed." in text
