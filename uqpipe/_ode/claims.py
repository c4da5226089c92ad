"""The [[published]] entries of a model file, checked and made ready to compute."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from uqpipe._errors import did_you_mean
from uqpipe._evaluation.contracts import repeated
from uqpipe._expressions.grammar import ExpressionError, Syntax, parse
from uqpipe._expressions.graph import Node, symbol
from uqpipe._expressions.numeric import Formula
from uqpipe._expressions.translate import check_arguments, translate, unknown_function
from uqpipe._inputs.printed import FORMS, Printed, read_printed
from uqpipe._ode.language.definition import Definition
from uqpipe._ode.language.schema import Published
from uqpipe._ode.language.scope import CONSTANTS, MEASURES
from uqpipe._ode.language.trial_rows import values_of
from uqpipe._toml import Place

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
    printed: Printed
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
    return _Reader(definition, baseline).read()


class _Reader:
    def __init__(self, definition: Definition, baseline: Mapping[str, float]) -> None:
        self._definition, self._source, self._baseline = definition, definition.source, baseline
        self._values = values_of(repeated(baseline))
        # Each expression that is needed, and the first place that asks for it.
        self._asked: dict[str, Place] = {}

    def read(self) -> Claims:
        entries = self._definition.file.published
        claims = tuple(self._claim(("published", index), entry) for index, entry in enumerate(entries))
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
        printed = read_printed(entry.value)
        if not printed:
            raise self._source.error((*place, "value"), "is not a number, a sign or a bound", FORMS)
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
        return Claim(entry, printed, stated, reading)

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
        if tree.kind == "name" or tree.text in MEASURES:
            return Term("value", self._output(place, text, tree))
        if tree.text not in _OWN:
            raise unknown_function(tree, (*MEASURES, *_OWN))
        check_arguments(tree, 2 if tree.text == "elasticity" else 0)
        if tree.text in OF_EQUILIBRIA:
            if not self._definition.next_generation:
                problem = f"calls {tree.text}(), but no states are named as infected"
                raise ExpressionError(problem, tree.start, tree.end, "Add [r0].")
            return Term(tree.text)
        of, to = tree.operands
        if to.kind != "name" or to.text not in self._baseline:
            name = text[to.start : to.end]
            raise ExpressionError(
                f'asks for the elasticity to "{name}", which is not a parameter of the model',
                to.start,
                to.end,
                did_you_mean(name, self._baseline).strip() or "Write it like elasticity(R0, beta).",
            )
        return Term("elasticity", self._output(place, text, of), to.text)

    def _output(self, place: Place, text: str, tree: Syntax) -> str:
        for inner in tree.walk():
            if inner.kind == "call" and inner.text in _OWN:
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
