"""The formula to show for R0: that of the rule which holds at the baseline, tried against the numbers."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from uqpipe._expressions.grammar import ExpressionError, parse
from uqpipe._expressions.graph import ZERO, symbol
from uqpipe._expressions.numeric import Formula, take
from uqpipe._expressions.translate import translate
from uqpipe._ode.language.definition import Definition
from uqpipe._ode.language.trial_rows import values_of, with_corners
from uqpipe._ode.r0.formula import Written, r0_formula
from uqpipe._ode.r0.threshold import Rule, reproduction_number


def shown_formula(definition: Definition, probe: Mapping[str, np.ndarray]) -> Written | None:
    """None unless its text, read back, gives R0 in the first row of the `probe`, which is the baseline."""
    if not (derived := definition.next_generation):
        return None
    values, rows = values_of(with_corners(probe))
    found = reproduction_number(derived).solve(values, rows)
    scope = {**values, **found.states}
    point, is_limit = take(scope, 0), found.rules[0] == Rule.LIMIT
    if found.at_start[0]:
        known = dict(derived.healthy.initial)
    elif is_limit:
        known = {state: ZERO for state in found.states if point[state] == 0}
    else:
        forms = derived.closed_forms
        known = {state: form.value for state, form in forms.items() if Formula([form.holds])(point)[0]}
    written = r0_formula(definition, known, point)
    if not written or (is_limit and written.states):
        return None
    try:
        read = translate(
            parse(written.text), lambda name: definition.defined.get(name.text) or symbol(name.text)
        )
        agrees = np.isclose(Formula([read]).table(scope, rows)[:, 0], found.r0, rtol=1e-7, atol=0)
    except (ExpressionError, KeyError):  # SymPy spells what is not finite with names of its own
        return None
    return replace(written, is_partial=not (agrees | np.isnan(found.r0)).all()) if agrees[0] else None
