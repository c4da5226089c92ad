"""The slots that every part of a kernel shares: its tolerances, and the step that is being tried."""

from uqpipe._ode.solver.program import slot

# Given with the parameters, so that one kernel serves every tolerance. FLOOR is the size down to which a
# dwindling state keeps its relative accuracy.
RTOL, ATOL, FLOOR, MAX_STEP, STEP_LIMIT = map(slot, ("rtol", "atol", "floor", "max_step", "step_limit"))
NOW, NEXT, STEP, ACCEPTED, ATTEMPTS = map(slot, ("now", "next", "h", "accepted", "attempts"))
PER_STEP, WHEN, PROPOSED = map(slot, ("per_h", "when", "proposed"))
