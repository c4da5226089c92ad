"""Everything public describes each of its parameters and what it returns, and has an example that runs."""

import doctest
import inspect
import re

import pytest

import uqpipe

PUBLIC = {name: getattr(uqpipe, name) for name in uqpipe.__all__ if name != "__version__"}
for kind in (uqpipe.Result, uqpipe.Study, type(uqpipe.load_model("ishigami"))):
    members = {name: getattr(kind, name) for name in dir(kind) if not name.startswith("_")}
    PUBLIC |= {kind.__name__: kind}
    PUBLIC |= {f"{kind.__name__}.{name}": x for name, x in members.items() if x not in PUBLIC.values()}
PUBLIC["Ranges.to_frame"] = type(uqpipe.load_ranges({"a": (0, 1)})).to_frame


@pytest.mark.parametrize("name", PUBLIC)
def test_the_docstring_is_whole_and_its_example_runs(name, write):
    thing, text = PUBLIC[name], inspect.getdoc(PUBLIC[name])
    sections = dict(re.findall(r"(?ms)^(\w+)\n-+\n(.*?)(?=^\w+\n-+\n|\Z)", text))
    if not inspect.isclass(thing):
        parameters = [
            each for each in inspect.signature(getattr(thing, "fget", thing)).parameters if each != "self"
        ]
        assert re.findall(r"(?m)^(\w+) : .+\n    \S", sections.get("Parameters", "")) == parameters
        assert re.match(r"\S.*\n    \S", sections["Returns"])
    example = doctest.DocTestParser().get_doctest(sections["Examples"], {"uqpipe": uqpipe}, name, None, None)
    failed, tried = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert (failed, tried > 0) == (0, True)
