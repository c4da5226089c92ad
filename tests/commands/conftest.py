import pytest

# R0 = beta/gamma, with beta uniform on 1 to 3. The other outputs have closed forms too.
DECAY = """
ranges = "decay.csv"
[equations]
I = "(beta - gamma)*I"
[initial]
I = 1
[time]
end = 1
points = 3
[r0]
infected = ["I"]
new_infections = { I = "beta*I" }
[outputs]
left = "final(I)"
curve = "series(I)"
"""


@pytest.fixture
def decay(write):
    """Writes the model with further lines, and gives its path."""

    def decay(more="", rows=""):
        write("decay.csv", f"parameter,baseline,low,high\nbeta,2.2,1,3\ngamma,1.5,,\n{rows}")
        return write("decay.toml", DECAY + more)

    return decay


@pytest.fixture
def indices():
    """Gives one method's rows for a scalar output, by parameter."""

    def indices(result, method, output):
        table = result.indices
        rows = table[(table["method"] == method) & (table["output"] == output) & table["time"].isna()]
        return rows.set_index("parameter").drop("(dummy)", errors="ignore")

    return indices
