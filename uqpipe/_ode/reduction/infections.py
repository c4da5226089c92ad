"""The new infections of a reduced model.

Whoever is infected into a fast state, and passes from there to a slow one, is now infected straight into
that. So the transitions V become their Schur complement, and all the rest is new. That is a regular
splitting of the reduced Jacobian, so R0 = 1 stays the threshold, though R0 may count longer generations.
"""

from collections.abc import Collection

from uqpipe._expressions.graph import ONE, ZERO, Node, total
from uqpipe._expressions.polynomial import difference
from uqpipe._expressions.sparse_lu import factorise, plan_elimination, solve
from uqpipe._ode.language.definition import Definition
from uqpipe._ode.language.next_generation import linearised
from uqpipe._ode.language.system import undelayed


def passed_on(definition: Definition, fast: Collection[Node]) -> dict[str, Node]:
    """The whole rate of new infections into each slow infected state that gains some in this way."""
    assert definition.file.r0
    scope, system = definition.scope, definition.system
    order = sorted(system.infected, key=lambda state: state not in fast)
    size = sum(state in fast for state in order)
    lines = scope.lines.assigned(
        ("r0", "new_infections"), definition.file.r0.new_infections, [state.value for state in order]
    )
    new = [scope.read(lines[state.value]) if state.value in lines else ZERO for state in order]
    leaving = undelayed(difference(gain, system.rates[state]) for gain, state in zip(new, order, strict=True))
    v = linearised(leaving, order, dict.fromkeys(order, ZERO))
    within = {(i, i): ZERO for i in range(size)} | {key: x for key, x in v.items() if max(key) < size}
    plan = plan_elimination(size, within)
    factors = factorise(plan, within)
    caught = solve(plan, factors, {i: new[i] for i in range(size) if new[i] is not ZERO})
    # A fast state that slow infected ones feed too holds others besides the newly infected.
    mixed = solve(plan, factors, {i: ONE for i, j in v if i < size <= j})
    newly = {i: x if i in mixed else order[i] for i, x in caught.items()}
    gains = {i: total(-v[i, j] * x for j, x in newly.items() if (i, j) in v) for i in range(size, len(order))}
    return {order[i].value: new[i] + gain for i, gain in gains.items() if gain is not ZERO}
