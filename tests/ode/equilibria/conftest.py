import pytest

from uqpipe._ode.language.definition import read_definition
from uqpipe._toml import Source


@pytest.fixture
def model():
    """Makes a definition from `state=(rate, initial value)`. `new` maps infected states to new infections."""

    def model(new=None, infected=None, **states):
        lines = ["[equations]", *(f'{name} = "{rate}"' for name, (rate, _) in states.items())]
        lines += ["[initial]", *(f'{name} = "{start}"' for name, (_, start) in states.items())]
        if new:
            lines += ["[r0]", f"infected = {list(infected or new)}", "[r0.new_infections]"]
            lines += [f'{name} = "{term}"' for name, term in new.items()]
        return read_definition(Source("\n".join(lines), "model.toml"))

    return model


@pytest.fixture
def vaccination(model):
    """SIS with a leaky, waning vaccine in a population of 1. Its endemic states solve a quadratic."""
    new = "beta*(1 - I - V + sigma*V)*I"
    return model(
        {"I": new},
        I=(f"{new} - gamma*I", 0.1),
        V=("phi*(1 - I - V) - sigma*beta*V*I - theta*V", 0.1),
    )


@pytest.fixture
def saturated(model):
    """SIS whose treatment saturates. At an endemic state, beta*(1 - I) = gamma + c/(1 + k*I)."""
    return model({"I": "beta*(1 - I)*I"}, I=("beta*(1 - I)*I - gamma*I - c*I/(1 + k*I)", 0.5))
