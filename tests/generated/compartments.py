"""Seeded compartmental models, in the ways that papers write them.

A model is a list of flows between states. Each flow has one plain form, for the independent solution, and
several that mean the same, for model files.
"""

import json
import random
from dataclasses import dataclass, field


@dataclass
class Flow:
    """From `source` to `target`, where None is the outside. `forms[0]` is the plain one."""

    source: str | None
    target: str | None
    forms: list[str]
    is_new: bool = False


@dataclass
class Compartments:
    """Parameters are given for a population of 1 and time in days, with their powers of those two units."""

    seed: int
    size: float
    end: float
    traits: dict[str, str] = field(default_factory=dict)
    parameters: dict[str, tuple[float, float, float]] = field(default_factory=dict)
    initial: dict[str, float] = field(default_factory=dict)
    people: list[str] = field(default_factory=list)
    infected: list[str] = field(default_factory=list)
    defined: dict[str, list[str]] = field(default_factory=dict)
    flows: list[Flow] = field(default_factory=list)
    # Each output, and its powers of the two units.
    outputs: dict[str, tuple[str, int, int]] = field(default_factory=dict)
    has_r0: bool = True

    def values(self, size=1.0, day=1.0):
        """The parameters for a population of `size`, where a day is `day` units of time."""
        return {name: value * size**a * day**b for name, (value, a, b) in self.parameters.items()}

    def text(self, style, day=1.0):
        """The model file. Each `style` orders the states and writes the terms in its own way."""
        pick = random.Random(f"{self.seed} {style}")
        terms = [pick.choice(flow.forms) for flow in self.flows]
        equations, new = {}, {}
        for state in pick.sample(list(self.initial), len(self.initial)):
            inflows = [
                (flow, term) for flow, term in zip(self.flows, terms, strict=True) if flow.target == state
            ]
            parts = [f"+ {term}" for _, term in inflows]
            parts += [
                f"- {term}" for flow, term in zip(self.flows, terms, strict=True) if flow.source == state
            ]
            equations[state] = " ".join(pick.sample(parts, len(parts))) or "0"
            if arrivals := [term for flow, term in inflows if flow.is_new]:
                new[state] = " + ".join(arrivals)
        sections = {
            "define": {name: pick.choice(forms) for name, forms in self.defined.items()},
            "equations": equations,
            "initial": {state: f"{share!r}*N0" if share else 0 for state, share in self.initial.items()},
            "time": {"end": self.end * day},
            "outputs": {name: text for name, (text, _, _) in self.outputs.items()},
        }
        if self.has_r0:
            sections |= {"r0": {"infected": self.infected}, "r0.new_infections": new}
        return "\n".join(
            line
            for name, entries in sections.items()
            for line in (f"[{name}]", *(f"{key} = {json.dumps(value)}" for key, value in entries.items()))
        )


def generate(seed):
    return _Builder(seed).model


class _Builder:
    def __init__(self, seed):
        self.random = random.Random(seed)
        size = self.random.choice([1.0, round(self.spread(1e2, 1e9))])
        self.model = model = Compartments(seed, size, self.random.choice([100, 200, 365, 730]))
        self.add("N0", 1, people=1)
        self.add("gamma", self.spread(0.05, 0.5), time=-1)
        self.stages()
        self.demography()
        self.policy()
        self.transmission()
        self.treatment()
        self.vaccination()
        model.defined["N"] = [" + ".join(model.people)]
        if model.traits["demography"] in ("closed", "balanced"):
            model.defined["N"].append("N0")
        self.add("level", self.spread(1e-4, 0.1), people=1)
        self.add("when", self.random.uniform(0.1, 0.9) * model.end, time=1)
        model.outputs = {
            "top": ("peak(I)", 1, 0),
            "left": ("final(S)", 1, 0),
            "last": ("final(I)", 1, 0),
            "midway": ("at(I/N, when)", 0, 0),
            "cases": ("integral(force*S)", 1, 0),
            "days": ("integral(I > level)", 0, 1),
        }
        if self.random.random() < 0.3 and model.traits["policy"] != "seasons":
            model.outputs["rest"] = ("steady(I/N)", 0, 0)
        # Without [r0], the solver is told nothing of which states are infected.
        model.has_r0 &= self.random.random() < 0.75

    def spread(self, low, high):
        return low * (high / low) ** self.random.random()

    def trait(self, name, *choices):
        self.model.traits[name] = self.random.choice(choices)
        return self.model.traits[name]

    def add(self, name, value, *, people=0, time=0):
        self.model.parameters[name] = (value, people, time)
        return name

    def rate(self, name, low, high):
        return self.add(name, self.spread(low, high), time=-1)

    def state(self, name, share=0.0, *, person=True, infected=False):
        self.model.initial[name] = share
        self.model.people += [name] * person
        self.model.infected += [name] * infected

    def flow(self, source, target, *forms, is_new=False):
        self.model.flows.append(Flow(source, target, list(forms), is_new))

    def linear(self, source, target, rate):
        self.flow(source, target, f"{rate}*{source}", f"{source}*{rate}", f"{source}/(1/{rate})")

    def stages(self):
        few = self.trait("start", "few", "few", "many") == "few"
        ill = self.spread(1e-8, 1e-3) if few else self.random.uniform(0.05, 0.6)
        self.state("S", 1 - ill)
        self.state("I", ill, infected=True)
        self.recovered = "S" if self.trait("immunity", "none", "lasting", "waning") == "none" else "R"
        if self.recovered == "R":
            self.state("R")
        if self.model.traits["immunity"] == "waning":
            self.linear("R", "S", self.rate("omega", 0.002, 0.05))
        self.linear("I", self.recovered, "gamma")
        latent = ["E1", "E2"][: int(self.trait("latent", "0", "0", "1", "1", "2"))]
        self.entry = [*latent, "I"][0]
        for name, following in zip(latent, [*latent[1:], "I"], strict=False):
            self.state(name, infected=True)
            self.linear(name, following, self.rate(f"sigma_{name}", 0.1, 2))
        self.infectious = "I"
        if latent and self.trait("carriers", "no", "no", "yes") == "yes":
            self.state("A", infected=True)
            self.linear(latent[-1], "A", self.rate("kappa", 0.02, 0.3))
            self.linear("A", self.recovered, "gamma")
            self.infectious = f"(I + {self.add('eta', self.random.random())}*A)"

    def demography(self):
        kind = self.trait(
            "demography", "closed", "closed", "balanced", "open", "logistic", "growing", "draining"
        )
        if kind == "closed":
            return
        mu = self.spread(4e-5, 2e-3)
        self.add("mu", mu, time=-1)
        if kind == "balanced":
            self.flow(None, "S", "mu*N", "mu*N0")
        elif kind == "open":
            self.flow(None, "S", self.add("Lambda", mu * self.spread(0.5, 2), people=1, time=-1))
        elif kind == "logistic":
            self.add("K", self.spread(2, 4), people=1)
            self.flow(None, "S", "2*mu*N*(1 - N/K)", "mu*(2*N - 2*N^2/K)")
        elif kind == "growing":
            self.flow(None, "S", f"{self.add('birth', mu * self.spread(1.5, 3), time=-1)}*N")
        if kind in ("open", "draining") and self.trait("fatal", "no", "yes") == "yes":
            self.linear("I", None, self.rate("alpha", 1e-3, 0.03))

    def policy(self):
        kind = self.trait(
            "policy", "none", "none", "threshold", "threshold", "lockdown", "logistic", "seasons"
        )
        self.add("cut", self.random.choice([1, self.random.uniform(0.3, 0.95)]))
        self.add("limit", self.spread(2e-3, 0.1), people=1)
        self.add("start", self.random.uniform(0.05, 0.3) * self.model.end, time=1)
        self.add("stop", self.random.uniform(0.4, 0.7) * self.model.end, time=1)
        self.add("steep", self.spread(0.1, 50), time=-1)
        self.add("year", 365, time=1)
        self.model.defined["contact"] = {
            "none": ["1"],
            "threshold": [
                "1 - cut*(I > limit)",
                "where(I > limit, 1 - cut, 1)",
                "where(I/limit <= 1, 1, 1 - cut)",
                "(I < limit) + (1 - cut)*(I - limit >= 0)",
            ],
            "lockdown": ["1 - cut*(t > start)*(t < stop)", "where(start < t <= stop, 1 - cut, 1)"],
            "logistic": [
                "1 - cut*(1 + tanh(steep*(t - start)/2))/2",
                "1 - cut/(1 + exp(-steep*(t - start)))",
                "1 - cut*exp(steep*(t - start))/(1 + exp(steep*(t - start)))",
            ],
            "seasons": ["1 + cut*cos(2*pi*t/year)/2", "1 + cut*sin(2*pi*(t/year + 1/4))/2"],
        }[kind]

    def transmission(self):
        model, source = self.model, self.infectious
        beta = model.parameters["gamma"][0] * self.spread(0.5, 8)
        route = self.trait("route", "direct", "direct", "direct", "water", "vector")
        if route == "water":
            self.state("W", self.random.choice([0, 0.1]), person=False, infected=True)
            self.flow(None, "W", f"{self.add('shed', 1000 * (decay := self.spread(0.05, 5)), time=-1)}*I")
            self.linear("W", None, self.add("decay", decay, time=-1))
            source = f"({source} + W/1000)/2"
        elif route == "vector":
            self.state("Sv", self.spread(1, 5), person=False)
            self.state("Iv", self.random.choice([0, 0.1]), person=False, infected=True)
            self.flow(None, "Sv", f"{self.rate('g', 0.05, 0.2)}*(Sv + Iv)")
            self.flow("Sv", "Iv", f"{self.rate('bite', 0.02, 0.1)}*Sv*{source}/N0", is_new=True)
            self.linear("Sv", None, "g")
            self.linear("Iv", None, "g")
            source = "Iv"
        kind = self.trait(
            "incidence", "mass", "mass", "standard", "standard", "saturating", "poisson", "power"
        )
        self.add("a", self.spread(0.5, 50), people=-1)
        self.add(
            "q", power := self.random.choice([self.random.uniform(0.6, 0.95), self.random.uniform(1, 1.2)])
        )
        self.add("beta", beta, people={"standard": 0, "poisson": 0, "power": -power}.get(kind, -1), time=-1)
        laws = {
            "mass": [f"beta*{source}", f"beta*max({source}, 0)"],
            "standard": [f"beta*{source}/N", f"where(N > 0, beta*{source}/N, 0)"],
            "saturating": [f"beta*{source}/(1 + a*{source})", f"beta*{source}/a/(1/a + {source})"],
            "poisson": [f"beta*(1 - exp(-{source}/N))"],
            "power": [f"beta*({source})^q"],
        }
        model.has_r0 &= kind != "power"
        model.defined["force"] = [f"contact*{law}" for law in laws[kind]]
        self.flow("S", self.entry, "force*S", "S*force", is_new=True)

    def treatment(self):
        kind = self.trait("treatment", "none", "none", "guarded", "capacity", "saturating")
        self.rate("c", 0.02, 0.3)
        self.add("beds", self.spread(1e-3, 0.05), people=1)
        forms = {
            "guarded": ["c*I", "where(I > 0, c*I, 0)", "c*I*(I > 0)", "c*max(I, 0)", "where(I <= 0, 0, c*I)"],
            "capacity": ["c*min(I, beds)", "where(I < beds, c*I, c*beds)", "c*(I - max(I - beds, 0))"],
            "saturating": ["c*I/(1 + I/beds)", "c*beds*I/(beds + I)"],
        }
        if kind != "none":
            self.flow("I", self.recovered, *forms[kind])

    def vaccination(self):
        kind = self.trait("vaccination", "none", "none", "none", "rate", "doses", "triggered")
        self.rate("v", 5e-4, 0.02)
        self.add("doses", self.spread(1e-3, 0.02), people=1, time=-1)
        self.add("alarm", self.spread(1e-3, 0.05), people=1)
        forms = {
            "rate": ["v*S"],
            "doses": ["doses*(S > 0)", "where(S > 0, doses, 0)", "where(S <= 0, 0, doses)"],
            "triggered": ["v*S*(I > alarm)", "where(I >= alarm, v*S, 0)"],
        }
        if kind != "none":
            self.state("V")
            self.flow("S", "V", *forms[kind])
            if self.trait("protection", "lasting", "waning") == "waning":
                self.linear("V", "S", self.rate("wane", 0.002, 0.02))
        for person in self.model.people if "mu" in self.model.parameters else ():
            self.linear(person, None, "mu")
