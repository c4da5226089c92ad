"""The [[published]] entries of a model file: checked, computed, and put beside what the paper prints."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd

from uqpipe._analysis.methods.local import local_indices
from uqpipe._errors import did_you_mean
from uqpipe._evaluation.contracts import Batch, Output, Team, repeated
from uqpipe._expressions.grammar import ExpressionError, Syntax, parse
from uqpipe._expressions.graph import Node, symbol
from uqpipe._expressions.numeric import Formula
from uqpipe._expressions.translate import check_arguments, translate, unknown_function
from uqpipe._inputs.printed import COMPARISON_COLUMNS, FORMS, VERDICTS, read_printed
from uqpipe._ode.equilibria.bifurcation import threshold_bifurcation
from uqpipe._ode.equilibria.search import Equilibrium, find_equilibria
from uqpipe._ode.evaluator import equation_team
from uqpipe._ode.language.definition import Definition
from uqpipe._ode.language.schema import Published
from uqpipe._ode.language.scope import CONSTANTS, MEASURES
from uqpipe._ode.language.trial_rows import values_of
from uqpipe._toml import Place, Source

OF_EQUILIBRIA = ("endemic_states", "stable_endemic_states", "bifurcation_coefficient")
_OWN = ("elasticity", *OF_EQUILIBRIA)


@dataclass(frozen=True)
class Term:
    """The value of an output, or a call that only claims can make. `output` is in `Claims.definition`."""

    kind: str
    output: str = ""
    parameter: str = ""


@dataclass(frozen=True, eq=False)
class Quantity:
    """An expression of `terms` with some parameters changed, less its value after the changes in `versus`."""

    expression: Node
    terms: Mapping[Node, Term]
    changes: Mapping[str, float]
    versus: Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Claim:
    entry: Published
    stated: Quantity
    reading: Quantity | None

    @property
    def label(self) -> tuple[str, str]:
        """Its source and its quantity, as the table of comparisons has them."""
        return self.entry.source, "change in " * bool(self.stated.versus) + self.entry.quantity


@dataclass(frozen=True, eq=False)
class Claims:
    """`definition` is the model with an output for each expression that the claims need."""

    definition: Definition
    claims: tuple[Claim, ...]


def read_claims(definition: Definition, baseline: Mapping[str, float]) -> Claims:
    """Evaluates no model. A faulty entry is an InputError at its line."""
    return ClaimReader(definition, baseline).read()


def check_printed(source: Source, place: Place, entry: Published) -> None:
    if not read_printed(entry.value):
        raise source.error((*place, "value"), "is not a number, a sign or a bound", FORMS)


def verdict_row(
    model: str,
    label: tuple[str, str],
    entry: Published,
    stated: float,
    notes: Iterable[str],
    reading: float = math.nan,
) -> tuple[object, ...]:
    """A claim's row of `COMPARISON_COLUMNS`. `label` is its source and its quantity."""
    printed = read_printed(entry.value)
    assert printed
    verdict = VERDICTS[(printed.agrees_with(stated), printed.agrees_with(reading), True).index(True)]
    note = " ".join(_sentence(note) for note in notes if note.strip())
    return model, *label, entry.value, float(stated), float(reading), verdict, note


class ClaimReader:
    command = "reproduce"
    calls: tuple[str, ...] = _OWN

    def __init__(self, definition: Definition, baseline: Mapping[str, float]) -> None:
        self._definition, self._source, self._baseline = definition, definition.source, baseline
        self._values = values_of(repeated(baseline))
        # Each expression that is needed, and the first place that asks for it.
        self._asked: dict[str, Place] = {}

    def read(self) -> Claims:
        claims = tuple(self._claim(*each) for each in self._definition.file.claims(self.command))
        extended = self._definition.with_outputs(
            tuple((_output_name(text), place, text) for text, place in self._asked.items())
        )
        extended.require(self._baseline, "a parameter of the model", self._definition.outputs)
        for text, place in self._asked.items():
            if extended.is_series(_output_name(text)):
                raise self._source.error(
                    place,
                    "is a series, and a claim is about one number",
                    "Use at(x, time), final(x) or peak(x).",
                )
        return Claims(extended, claims)

    def _claim(self, place: Place, entry: Published) -> Claim:
        check_printed(self._source, place, entry)
        expression = self._expression((*place, "quantity"), entry.quantity)
        changes, versus = (self._changes((*place, key), getattr(entry, key)) for key in ("set", "versus"))
        stated, reading = Quantity(*expression, changes, versus), None
        if entry.reading:
            if entry.reading.quantity is None and not entry.reading.set:
                raise self._source.error(
                    (*place, "reading"), "changes nothing", "Give it a quantity or a set."
                )
            if entry.reading.quantity is not None:
                expression = self._expression((*place, "reading", "quantity"), entry.reading.quantity)
            further = self._changes((*place, "reading", "set"), entry.reading.set)
            reading = Quantity(*expression, changes | further, versus)
        return Claim(entry, stated, reading)

    def _expression(self, place: Place, text: str) -> tuple[Node, dict[Node, Term]]:
        symbols: dict[Term, Node] = {}

        def meaning(tree: Syntax) -> Node:
            return symbols.setdefault(self._term(place, text, tree), symbol(f"[term {len(symbols)}]"))

        try:
            expression = translate(parse(text), meaning)
        except ExpressionError as error:
            raise self._source.expression_error(place, text, error) from None
        return expression, {node: term for term, node in symbols.items()}

    def _term(self, place: Place, text: str, tree: Syntax) -> Term:
        if tree.kind == "name" or tree.text in (*MEASURES, "sum", *self._definition.scope.lines.functions):
            return Term("value", self._output(place, text, tree))
        if tree.text not in _OWN:
            raise unknown_function(tree, (*MEASURES, *self.calls))
        check_arguments(tree, 2 if tree.text == "elasticity" else 0)
        if tree.text in OF_EQUILIBRIA:
            if not self._definition.next_generation:
                problem = f"calls {tree.text}(), but no states are named as infected"
                raise ExpressionError(problem, tree.start, tree.end, "Add [r0].")
            return Term(tree.text)
        of, to = tree.operands
        name = (
            self._definition.scope.lines.indices.element(to, {}).name
            if to.kind == "name"
            else text[to.start : to.end]
        )
        if name not in self._baseline:
            raise ExpressionError(
                f'asks for the elasticity to "{name}", which is not a parameter of the model',
                to.start,
                to.end,
                did_you_mean(name, self._baseline).strip() or "Write it like elasticity(R0, beta).",
            )
        return Term("elasticity", self._output(place, text, of), name)

    def _output(self, place: Place, text: str, tree: Syntax) -> str:
        for inner in tree.walk():
            if inner.kind == "call" and inner.text in self.calls:
                problem = f"has {inner.text}() inside another call"
                raise ExpressionError(problem, inner.start, inner.end, "Combine the results outside.")
        part = text[tree.start : tree.end]
        self._asked.setdefault(part, place)
        return _output_name(part)

    def _changes(self, place: Place, texts: Mapping[str, str]) -> dict[str, float]:
        changes = {}
        for name, text in texts.items():
            if name not in self._baseline:
                hint = did_you_mean(name, self._baseline).strip()
                known = f"Use one of: {', '.join(list(self._baseline)[:40])}."
                raise self._source.error((*place, name), "is not a parameter of the model", hint or known)
            changes[name] = self._number((*place, name), text)
        return changes

    def _number(self, place: Place, text: str) -> float:
        """An expression of parameters, at the baseline."""

        def meaning(tree: Syntax) -> Node:
            if tree.kind == "call":
                raise unknown_function(tree)
            tree = replace(tree, text=self._definition.scope.lines.indices.element(tree, {}).name)
            if tree.text not in self._baseline and tree.text not in CONSTANTS:
                problem = f'uses "{tree.text}", which is not a parameter of the model'
                cure = did_you_mean(tree.text, self._baseline).strip() or "Use numbers and parameters only."
                raise ExpressionError(problem, tree.start, tree.end, cure)
            return symbol(tree.text)

        try:
            node = translate(parse(text), meaning)
        except ExpressionError as error:
            raise self._source.expression_error(place, text, error) from None
        value = Formula([node]).table(*self._values).item()
        if not math.isfinite(value):
            raise self._source.error(
                place, "is not a finite number at the baseline", "Look for a division by zero."
            )
        return value


def _output_name(text: str) -> str:
    """No output of the user's has a bracket in its name."""
    return f"[{text}]"


Setting = tuple[tuple[str, float], ...]

# A difference or an elasticity smaller than this share is the solver's error, and has no sign.
_LEAST_CHANGE = 1e-9
_LEAST_SOLVED_ELASTICITY = 1e-7
_CLOSED_FORM = 1e-13


@dataclass(frozen=True)
class Computed:
    """NaN comes with the reason as its `remark`. `ends` are the two values that a difference is between."""

    value: float
    remark: str = ""
    ends: tuple[float, float] | None = None


def compare(name: str, definition: Definition, baseline: Mapping[str, float]) -> pd.DataFrame:
    """A row for each [[published]] entry of the model `name`."""
    read = read_claims(definition, baseline)
    return verdict_table(name, read, Calculator(read.definition, baseline), baseline)


def verdict_table(
    name: str, read: Claims, calculate: "Calculator", baseline: Mapping[str, float]
) -> pd.DataFrame:
    rows = []
    for claim in read.claims:
        stated = calculate(claim.stated)
        reading = calculate(claim.reading) if claim.reading else Computed(math.nan)
        notes = [read.definition.file.caveat, *_notes(claim, stated, reading, baseline)]
        rows.append(verdict_row(name, claim.label, claim.entry, stated.value, notes, reading.value))
    return pd.DataFrame(rows, columns=list(COMPARISON_COLUMNS))


def _notes(claim: Claim, stated: Computed, reading: Computed, baseline: Mapping[str, float]) -> Iterator[str]:
    yield claim.entry.note
    changes, versus = claim.stated.changes, claim.stated.versus
    if shared := {name: value for name, value in changes.items() if name not in versus}:
        yield f"At {_listed(shared)}"
    if stated.ends:
        before, after = ("undefined" if math.isnan(end) else f"{end:.8g}" for end in stated.ends)
        moved = {name: changes.get(name, baseline[name]) for name in versus}
        yield f"From {before} at {_listed(versus)} to {after} at {_listed(moved)}"
    if stated.remark:
        yield f"{'Undefined' if math.isnan(stated.value) else 'Computed'}: {stated.remark}"
    if claim.reading and (entry := claim.entry.reading):
        further = {name: claim.reading.changes[name] for name in entry.set}
        parts = [entry.quantity, _listed(further)]
        yield f"The reading is inferred, not stated in the paper: {' at '.join(filter(None, parts))}"
        yield entry.why
        if reading.remark and reading.remark != stated.remark:
            yield f"With the reading: {reading.remark}"


def _listed(values: Mapping[str, float]) -> str:
    """Such as `b = p = 0.5, q = 0`."""
    by_value: dict[float, list[str]] = {}
    for name, value in values.items():
        by_value.setdefault(value, []).append(name)
    return ", ".join(f"{' = '.join(names)} = {value:.8g}" for value, names in by_value.items())


def _sentence(text: str) -> str:
    text = " ".join(text.split())
    return text if text.endswith((".", "?", "!")) else f"{text}."


class Calculator:
    def __init__(self, definition: Definition, baseline: Mapping[str, float]) -> None:
        self._definition, self._baseline = definition, baseline
        self._term, self._equilibria = cache(self._new_term), cache(self._search)

    def __call__(self, quantity: Quantity) -> Computed:
        after = self._at(quantity, quantity.changes)
        if not quantity.versus:
            return after
        before = self._at(quantity, {**quantity.changes, **quantity.versus})
        is_same = math.isclose(after.value, before.value, rel_tol=_LEAST_CHANGE)
        change = 0.0 if is_same else after.value - before.value
        return Computed(change, after.remark or before.remark, (before.value, after.value))

    def _at(self, quantity: Quantity, changes: Mapping[str, float]) -> Computed:
        setting = tuple({**self._baseline, **changes}.items())
        terms = {node: self._term(term, setting) for node, term in quantity.terms.items()}
        for term in terms.values():
            if math.isnan(term.value):  # a test such as R0 < 1 would turn it into a plain 0
                return term
        value = Formula([quantity.expression])(
            {node: np.float64(term.value) for node, term in terms.items()}
        )[0]
        if not math.isfinite(value):
            return Computed(math.nan, "the value is not a finite number")
        return Computed(float(value), "; ".join(dict.fromkeys(t.remark for t in terms.values() if t.remark)))

    def _new_term(self, term: Term, setting: Setting) -> Computed:
        values = dict(setting)
        if term.kind == "bifurcation_coefficient":
            found = threshold_bifurcation(self._definition, values)
            if not found.direction:
                return Computed(math.nan, found.note)
            return Computed(found.a, f"{found.direction}, with {found.parameter} moved to {found.value:.6g}")
        if not term.output:
            return self._count(setting, only_stable=term.kind == "stable_endemic_states")
        point = repeated(values)
        held = _Held(equation_team(self._definition, [term.output], point), values)
        if term.kind == "value":
            batch = held(point, precise=True)
            return Computed(batch.values[term.output].item(), batch.reasons.get(term.output, {}).get(0, ""))
        index = local_indices(held, {term.parameter: values[term.parameter]}).indices.iloc[0]
        is_noise = held.outputs[0].rtol > _CLOSED_FORM and abs(index["value"]) < _LEAST_SOLVED_ELASTICITY
        return Computed(0.0 if is_noise else float(index["value"]), index["note"])

    def _count(self, setting: Setting, *, only_stable: bool) -> Computed:
        endemic = [each for each in self._equilibria(setting) if each.kind == "endemic"]
        if any(each.in_continuum for each in endemic):
            return Computed(math.nan, "the endemic equilibria form a continuum")
        if only_stable and any(each.stability not in ("stable", "unstable") for each in endemic):
            return Computed(math.nan, "the eigenvalues do not decide the stability of an endemic equilibrium")
        count = sum(each.stability == "stable" or not only_stable for each in endemic)
        return Computed(count, "by a numerical search, which is not a proof")

    def _search(self, setting: Setting) -> tuple[Equilibrium, ...]:
        return find_equilibria(self._definition, dict(setting)).equilibria


@dataclass(frozen=True)
class _Held:
    """An evaluator whose parameters stay at `values` unless they are given."""

    team: Team
    values: Mapping[str, float]
    threaded = True

    @property
    def outputs(self) -> tuple[Output, ...]:
        return self.team.outputs

    def __call__(self, inputs: Mapping[str, np.ndarray], *, precise: bool = False) -> Batch:
        rows = len(next(iter(inputs.values()), [0]))
        return self.team(repeated(self.values, rows) | dict(inputs), precise=precise)
