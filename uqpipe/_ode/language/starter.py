"""The example that `uqpipe new` writes."""

import json
from pathlib import Path

from uqpipe._errors import InputError
from uqpipe._files import write_atomically

_MODEL = """\
# An SEIR model to edit into your own. `uqpipe check` shows how it is understood,
# and `uqpipe simulate` draws its curves.
title = "SEIR with births"
ranges = {table}    # the table of parameters, relative to this file

# Names for expressions, in any order.
[define]
N = "S + E + I + R"
incidence = "beta*S*I/N"

# d/dt of each state. `t` is time, and any other unknown name is a parameter.
[equations]
S = "mu*N0 - incidence - mu*S"
E = "incidence - (sigma + mu)*E"
I = "sigma*E - (gamma + mu)*I"
R = "gamma*I - mu*R"

# Numbers, or expressions of parameters.
[initial]
S = "N0 - I0"
E = 0
I = "I0"
R = 0

[time]
end = 365
points = 74    # how many times a series has
unit = "days"

# R0 is derived from the equations. List the infected states, and the terms that are new infections.
[r0]
infected = ["E", "I"]
new_infections = {{ E = "incidence" }}

# Also: final(I), at(I, 30), steady(I/N), log(R0), and any arithmetic on these.
[outputs]
peak_infected = "peak(I)"
peak_day = "peak_time(I)"
cases = "integral(incidence)"
prevalence = "series(I/N)"

# For `uqpipe scenarios`: each changes some parameters.
[scenarios.masks]
beta = "0.7*beta"

# For `uqpipe reproduce`: what your paper prints. This entry is only an example.
[[published]]
source = "Example"
quantity = "R0"
value = "2.5"
"""
_TABLE = """\
parameter,baseline,low,high,distribution,unit,description,source
beta,0.5,0.3,0.8,,1/day,transmission rate; an empty distribution is uniform,assumed
sigma,1/5,1/8,1/3,triangular,1/day,rate of becoming infectious; the baseline is the mode,assumed
gamma,1/5,0.1,0.35,"lognormal(median=0.2, gsd=1.2)",1/day,recovery rate; low and high truncate it,assumed
mu,1/(65*365),1/(80*365),1/(58*365),loguniform,1/day,birth and death rate,assumed
N0,100000,,,,people,population; with no range it is fixed,assumed
I0,10,1,50,,people,infectious people at the start,assumed
"""


def write_starter(path: Path) -> tuple[Path, Path]:
    """Write PATH.toml and PATH.csv, neither of which may exist."""
    stem = path.name.removesuffix(".toml")
    if not stem.strip(". ") or not stem.isprintable():
        raise InputError(f'"{path}" cannot name a file. Give a name such as measles.')
    model, table = path.with_name(f"{stem}.toml"), path.with_name(f"{stem}.csv")
    for file in (model, table):
        if file.exists():
            raise InputError(f"{file} exists, and is left as it is. Choose another name.")
    write_atomically(model, _MODEL.format(table=json.dumps(table.name, ensure_ascii=False)))
    write_atomically(table, _TABLE)
    return model, table
