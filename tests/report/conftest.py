import functools
import html
import re

import pytest

import uqpipe
from uqpipe._report.findings import output_findings
from uqpipe._report.symbols import as_text
from uqpipe._report.view import RunView

AWKWARD = "=<b>Cost</b> $5 & 100% of a_b"
MODEL = f"""
title = '{AWKWARD} #1 {{x}} ~^\\ “q” é ß 中 β'
description = "<script>alert(1)</script> <img src='missing.png'> $x$ -- [c]"
caveat = "A reconstruction."
ranges = "awkward.csv"

[equations]
S = "-where(t > 10, beta_h, beta_h/2)*S*I/1000"
I = "where(t > 10, beta_h, beta_h/2)*S*I/1000 - γ*I"

[initial]
S = 990
I = "I0"

[time]
end = 40
points = 9
unit = "$ days_%"

[r0]
infected = ["I"]
new_infections = {{ I = "where(t > 10, beta_h, beta_h/2)*S*I/1000" }}

[outputs]
r0 = {{ expression = "series(I)", unit = "$ per <b>%_", description = "=1+1 <i>x</i> $a$" }}
flat = "1 + 0*γ"

[[published]]
source = "Table <1> & 50%"
quantity = "elasticity(R0, γ)"
value = "-2.000"
reading = {{ quantity = "elasticity(R0^2, γ)", why = "It fits." }}
"""
TABLE = f"""parameter,baseline,low,high,distribution,unit,description,source
beta_h,0.5,0.2,0.9,,1/$,{AWKWARD},[1] *
γ,0.1,0.05,0.3,loguniform,µg/m²,,
I0,5,1,20,,,,
"""


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    """A whole report, of a model whose every text is awkward."""
    place = tmp_path_factory.mktemp("report")
    (place / "awkward.toml").write_text(MODEL, encoding="utf-8")
    (place / "awkward.csv").write_text(TABLE, encoding="utf-8")
    uqpipe.run(place / "awkward.toml", samples=128, jobs=1, out=place / "out")
    return place / "out"


@pytest.fixture
def algebraic(write):
    """Runs outputs of plain expressions over the rows of a table."""

    def algebraic(outputs, rows, header="parameter,baseline,low,high", **options):
        write("table.csv", "\n".join([header, *rows]))
        lines = [f'"{name}" = "{expression}"' for name, expression in outputs.items()]
        model = write("model.toml", "\n".join(['ranges = "table.csv"', "[outputs]", *lines]))
        return uqpipe.run(model, **{"samples": 256, "jobs": 1} | options)

    return algebraic


@pytest.fixture(scope="session")
def built_in():
    return functools.cache(lambda name, **options: uqpipe.run(name, jobs=1, **options))


@pytest.fixture
def said():
    """The findings on one output, as plain text."""

    def said(result, output):
        return " ".join(map(as_text, output_findings(RunView(result._data).output(output))))

    return said


@pytest.fixture
def text_of():
    """What a reader sees of some HTML."""

    def text_of(page):
        page = re.sub(r"<(style|script)>.*?</\1>", "", page, flags=re.DOTALL)
        return " ".join(html.unescape(re.sub(r"<[^>]*>", "", page.replace("</td>", " "))).split())

    return text_of
