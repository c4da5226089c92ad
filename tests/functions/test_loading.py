import functools
import re
import sys

import numpy as np
import pytest

from uqpipe._errors import InputError
from uqpipe._functions.model import load_function

SIR = '''
def r0(beta, gamma, mu=0.0, *rest, scale=1, **others):
    """Basic reproduction number.

    More words.
    """
    return scale * beta / (gamma + mu)

limit = 3
'''


def value(evaluator, x):
    return evaluator({"x": np.array([x])}).values["y"].item()


def test_a_file_gives_its_functions_arguments_and_names(write):
    path = write("my sir.v2.py", SIR)
    model = load_function(f"{path}:r0")
    assert (model.parameters, model.optional, model.takes_any) == (
        ("beta", "gamma", "mu", "scale"),
        ("mu", "scale"),
        True,
    )
    assert (model.record.name, model.record.title) == ("my-sir-v2-r0", "Basic reproduction number")
    assert (model.origin, model.files) == (f"{path}:r0", {"model.py": SIR.encode()})


def test_a_drive_letter_is_not_the_separator():
    for spec in (r"C:\models\absent.py:f", r"C:\models\absent.py", "C:absent.py:f"):
        with pytest.raises(InputError, match=r"C:.*absent\.py: there is no such file"):
            load_function(spec)


@pytest.mark.parametrize(
    ("text", "name", "message"),
    [
        (SIR, ":R_0", 'has no function "R_0". It defines r0. Did you mean "r0"?'),
        (SIR, "", "needs a function's name"),
        (SIR, ":limit", "is a int. Name a function"),
        ("x = 1\ny = x / 0", ":f", "ZeroDivisionError: division by zero (m.py, line 2)"),
        ("def f(:\n  pass", ":f", "(m.py, line 1)"),
        ("import sys\nsys.exit(3)", ":f", "sys.exit(3) was called (m.py, line 2)"),
        ("import absent_package", ":f", "No module named 'absent_package' (m.py, line 1). Install"),
        ("def f(x, /): return x", ":f", "takes x by position only"),
    ],
)
def test_a_bad_file_is_refused_with_the_cause(write, text, name, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load_function(f"{write('m.py', text)}{name}")


def test_each_model_has_its_own_siblings_and_leaves_no_trace(write, ready):
    path, importers = list(sys.path), list(sys.meta_path)
    evaluators = []
    for folder, rate in (("a", 2), ("b", 3)):
        write(f"{folder}/rates.py", f"RATE = {rate}")
        write(f"{folder}/lib/late.py", f"SHIFT = {10 * rate}")
        text = "import rates\ndef f(x):\n    from lib import late\n    return rates.RATE * x + late.SHIFT"
        evaluators.append(ready(f"{write(f'{folder}/model.py', text)}:f"))
    assert [value(evaluator, 1.0) for evaluator in evaluators] == [22, 33]
    assert (sys.path, sys.meta_path) == (path, importers)
    assert not {"rates", "model", "lib", "lib.late"} & set(sys.modules)


def test_a_file_in_a_package_can_import_relatively(write, ready):
    write("study/__init__.py", "")
    write("study/rates.py", "RATE = 4")
    path = write("study/model.py", "from .rates import RATE\ndef f(x): return RATE * x")
    assert value(ready(f"{path}:f"), 0.5) == 2


def test_a_file_named_as_a_standard_module_does_not_replace_it(write, ready):
    path = write("math.py", "import math\ndef f(x): return math.sqrt(x)")
    assert value(ready(f"{path}:f"), 4.0) == 2


def test_the_main_block_is_not_run(write, ready):
    path = write("m.py", "def f(x): return x\nif __name__ == '__main__':\n    raise SystemExit")
    assert value(ready(f"{path}:f"), 4.0) == 4


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_may_be_in_any_usual_encoding(tmp_path, ready, encoding):
    (tmp_path / "m.py").write_bytes("# café\r\ndef f(x):\r\n    return 2 * x\r\n".encode(encoding))
    assert value(ready(f"{tmp_path / 'm.py'}:f"), 4.0) == 8


class Scaled:
    def __call__(self, x, k=2):
        return k * x


@pytest.mark.parametrize(
    ("function", "name"),
    [(lambda x, k=2: k * x, "lambda"), (Scaled(), "Scaled"), (functools.partial(Scaled(), k=2), "Scaled")],
)
def test_any_callable_is_a_model(function, name, ready):
    model = load_function(function)
    assert (model.record.name, model.parameters, model.optional, model.files) == (
        name,
        ("x", "k"),
        ("k",),
        {},
    )
    assert value(ready(function), 4.0) == 8
