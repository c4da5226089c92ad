import json
import os
import signal
import sys
import tempfile
import textwrap
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick", derandomize=True, deadline=None, max_examples=60, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("quick")

# Tests and the commands that they start share one kernel cache, which is never the user's own.
_kernel_cache = tempfile.TemporaryDirectory(prefix="uqpipe-kernels-")
os.environ["UQPIPE_CACHE_DIR"] = _kernel_cache.name


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes a file in a fresh working folder, and gives its path."""
    monkeypatch.chdir(tmp_path)

    def write(name, text):
        path = Path(name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(textwrap.dedent(text).lstrip("\n"), encoding="utf-8")
        return path

    return write


@pytest.fixture
def ode(write):
    """Writes a model file from its equations, initial values and outputs, and loads it."""
    import uqpipe

    def ode(equations, initial, outputs, *, end=10, more="", **time):
        sections = {"equations": equations, "initial": initial, "outputs": outputs}
        sections["time"] = {"end": end, **time}
        lines = [
            line
            for name, entries in sections.items()
            for line in (f"[{name}]", *(f"{key} = {json.dumps(value)}" for key, value in entries.items()))
        ]
        return uqpipe.load_model(write("model.toml", "\n".join([*lines, more])))

    return ode


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs the command in this process, in a fresh working folder. Gives `status`, `out` and `err`."""
    from uqpipe._cli import main

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *_: None)

    def cli(*arguments):
        monkeypatch.setattr(sys, "argv", ["uqpipe", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        out, err = capsys.readouterr()
        return SimpleNamespace(status=stopped.value.code, out=out, err=err)

    return cli
