"""The stages of Dormand and Prince's explicit step of order 5, with SciPy's coefficients.

A Rosenbrock step is mostly linear algebra once a model is large, and its code can grow with the cube of the
states. This step has none, but crawls on a stiff sample and cannot slide, and so gives those up early.
"""

from uqpipe._expressions.graph import ZERO, Node, apply, substitute, total, where
from uqpipe._ode.solver.problem import NOW, STEP, WHEN
from uqpipe._ode.solver.program import Routine, slots, smaller
from uqpipe._ode.solver.step import Step, by_state, combined
from uqpipe._ode.solver.tolerance import RTOL, STEP_LIMIT

# At the default tolerance, this many steps cost about what a whole Rosenbrock solution does.
_WORTHWHILE_STEPS = 2000
_HEAD_START = 0.1


class DormandPrince(Step):
    def _stages(self, dense: bool) -> None:
        from scipy.integrate import RK45

        attempt, size = self._program.attempt, len(self.states)
        rows = [*(row[:s].tolist() for s, row in enumerate(RK45.A)), RK45.B.tolist()]
        latest, zeros = slots("k", size), [ZERO] * size
        k = [*(slots(f"k{s}_", size) for s in range(len(rows) - 1)), latest]
        # The last stage is at the end of the step, so `new` can hold each stage's point in turn.
        crossing = {switch.sliding: ZERO for switch in self.problem.sliders}
        rates = self.at(substitute(self.problem.rates.values(), crossing), self.new, WHEN)
        stage = Routine(
            "stage", {name: STEP * rate for name, rate in zip(latest, rates, strict=True)}, chained=True
        )
        for s, (row, node) in enumerate(zip(rows, [*RK45.C.tolist(), 1], strict=True)):
            columns = [(self.new, combined(self.old, row, [*k[: s - 1], latest] if s else []))]
            columns += [(k[s - 1], latest)] if s else []
            attempt += [Routine(f"prepare{s + 1}", {WHEN: NOW + node * STEP, **by_state(columns)}), stage]
        for p, power in enumerate(self.powers if dense else ()):
            attempt.append(Routine(f"power{p + 1}", by_state([(power, combined(zeros, RK45.P[:, p], k))])))
        attempt.append(self._control([combined(zeros, RK45.E, k)], barred=self._sliding()))

    def _sliding(self) -> Node:
        return total(switch.sliding for switch in self.problem.sliders)

    def _allowance(self) -> Node:
        whole = _WORTHWHILE_STEPS * apply("^", smaller(RTOL / 1e-6, 1), -0.2)
        return where(self._sliding(), 0, smaller(whole * (_HEAD_START + NOW / self.problem.span), STEP_LIMIT))
