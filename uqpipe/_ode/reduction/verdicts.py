"""The [[published]] entries that are about a reduced model, and the quantities that only they can use."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cache

import pandas as pd

from uqpipe._errors import InputError, did_you_mean
from uqpipe._evaluation.contracts import repeated
from uqpipe._expressions.grammar import ExpressionError, Syntax
from uqpipe._expressions.translate import check_arguments
from uqpipe._ode.claims import Calculator, ClaimReader, Claims, Computed, Setting, Term, verdict_table
from uqpipe._ode.language.definition import Definition
from uqpipe._ode.language.trial_rows import values_of
from uqpipe._ode.reduction.composite import SOLUTIONS, composite_of
from uqpipe._ode.reduction.kept import compared_equilibria, why_no_equilibria
from uqpipe._ode.reduction.orders import around, convergence
from uqpipe._ode.reduction.reduction import Reduction, fast_states
from uqpipe._toml import Place

_CHANGED = "changed_equilibria"
# Each call, with the number of its arguments: a state, and then a parameter.
_CALLS = {_CHANGED: 0} | {f"{x}_{y}": n for x in SOLUTIONS for y, n in (("error", 1), ("order", 2))}


def claims_about(reduction: Reduction, baseline: Mapping[str, float]) -> tuple[Claims, int]:
    """Those that name these fast states, and how many name others. All are checked."""
    full, own = reduction.full, {reduction.asked, tuple(state.value for state in reduction.fast)}
    named = [
        fast_states(full, x.fast, full.source.label((*place, "fast")))
        for place, x in full.file.claims("reduce")
    ]
    read = _ReductionReader(full, baseline).read()
    claims = tuple(claim for claim, fast in zip(read.claims, named, strict=True) if fast in own)
    return replace(read, claims=claims), len(named) - len(claims)


def verdicts_on(reduction: Reduction, claims: Claims, baseline: Mapping[str, float]) -> pd.DataFrame:
    calculate = _ReductionCalculator(reduction, claims.definition, baseline)
    return verdict_table(reduction.name, claims, calculate, baseline)


class _ReductionReader(ClaimReader):
    command = "reduce"
    calls = (*ClaimReader.calls, *_CALLS)

    def _term(self, place: Place, text: str, tree: Syntax) -> Term:
        if tree.kind != "call" or tree.text not in _CALLS:
            return super()._term(place, text, tree)
        check_arguments(tree, _CALLS[tree.text])
        definition, names = self._definition, []
        wanted = ((definition.states, "state"), (list(self._baseline), "parameter"))
        for operand, (known, noun) in zip(tree.operands, wanted, strict=False):
            is_name = operand.kind == "name"
            name = definition.scope.lines.indices.element(operand, {}).name if is_name else ""
            if name not in known:
                problem = f'gives {tree.text}() "{text[operand.start : operand.end]}", which is not a {noun}'
                cure = did_you_mean(name, known).strip() or f"Use one of: {', '.join(known[:40])}."
                raise ExpressionError(problem, operand.start, operand.end, cure)
            names.append(name)
        return Term(tree.text, *names)


class _ReductionCalculator(Calculator):
    def __init__(self, reduction: Reduction, definition: Definition, baseline: Mapping[str, float]) -> None:
        super().__init__(definition, baseline)
        self._reduction, composite = reduction, composite_of(reduction)
        self._distances = cache(lambda setting: composite.distances(*values_of(repeated(dict(setting)))))
        self._along = cache(
            lambda setting, name: convergence(
                reduction, dict(setting), [name], around(dict(setting)[name], name)
            )
        )

    def _new_term(self, term: Term, setting: Setting) -> Computed:
        if term.kind not in _CALLS:
            return super()._new_term(term, setting)
        if term.kind == _CHANGED:
            if why := why_no_equilibria(self._reduction):
                return Computed(math.nan, f"the model {why}, and so has no equilibria to compare")
            found, _ = compared_equilibria(self._reduction, dict(setting))
            return Computed(
                sum(x.fate != "kept" for x in found), "by a numerical search, which is not a proof"
            )
        place = SOLUTIONS.index(term.kind.partition("_")[0]), self._definition.states.index(term.output)
        if not term.parameter:
            distances = self._distances(setting)
            return Computed(float(distances.table[0, *place]), distances.reasons.get(0, ""))
        try:
            order = float(self._along(setting, term.parameter).orders[place])
        except InputError:
            order = math.nan
        return Computed(order, "fewer than two values give an error above 0" * math.isnan(order))
