"""A program, ready to run on samples."""

import threading
import time
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from uqpipe._expressions.graph import Node
from uqpipe._expressions.numeric import Formula, Values, take
from uqpipe._ode.solver import codegen, jit, lanes
from uqpipe._ode.solver.instructions import lower
from uqpipe._ode.solver.program import Program

_COMPILE_SECONDS_EACH = 2e-4  # for one instruction
_TRIAL_ROWS = 4 * codegen.LANES


@dataclass(frozen=True)
class KernelResult:
    """Each `start` slot as its sample left it, and the series, shape (series, rows, points)."""

    slots: dict[Node, np.ndarray]
    series: np.ndarray


@cache
def _runtime() -> tuple[jit.Library, jit.Library]:
    return jit.compiled(lanes.scheduler()), jit.compiled(codegen.interpreter())


class Kernel:
    """Interpreted at first, and compiled once the time spent or in sight is more than compiling takes.

    The two give the same bits, so the moment of the change shows in no result.
    """

    def __init__(self, program: Program, points: int = 0) -> None:
        self.code = lower(program)
        self._points = points
        self._inputs = Formula(self.code.inputs)
        self._assembly = codegen.written_out(self.code, jit.register_size())
        self._library = jit.cached(self._assembly)
        self._patience = _COMPILE_SECONDS_EACH * sum(map(len, self.code.routines.values()))
        self._lock = threading.Lock()

    def compile(self) -> None:
        with self._lock:
            self._library = self._library or jit.compiled(self._assembly)

    def __call__(self, values: Values, rows: int) -> KernelResult:
        if self._library is None:
            _runtime()
            trial = min(rows, _TRIAL_ROWS)
            started = time.perf_counter()
            outcome = self._run(take(values, slice(trial)), trial)
            self._patience -= (time.perf_counter() - started) * rows / max(trial, 1)
            if self._patience < 0:
                self.compile()
            if trial == rows:
                return outcome
        return self._run(values, rows)

    @cached_property
    def _bytecode(self) -> list[np.ndarray]:
        return codegen.bytecode(self.code)

    def _run(self, values: Values, rows: int) -> KernelResult:
        code, library = self.code, self._library
        scheduler, interpreter = _runtime()
        if library:
            phases = [(library.address(f"phase{number}"), 0) for number in range(len(code.phases))]
        else:
            with self._lock:
                phases = [(interpreter.address("interpret"), each.ctypes.data) for each in self._bytecode]
        functions, bytecodes = np.array(phases, dtype=np.uintp).T.copy()
        records = self._inputs.table(values, rows).T
        series = np.full((code.emitted, rows, self._points), np.nan)
        arrays = (self._workspace(), records, series, functions, bytecodes)
        sizes = (rows, len(code.inputs), len(code.kept), code.emitted, self._points)
        # ctypes lets go of the interpreter lock during the call, so threads run side by side.
        lanes.SIGNATURE(scheduler.address("schedule"))(*(array.ctypes.data for array in arrays), *sizes)
        return KernelResult(dict(zip(code.kept, records, strict=False)), series)

    def _workspace(self) -> np.ndarray:
        size = len(self.code.names) * codegen.LANES
        spare = np.zeros(size + 8)
        first = -spare.ctypes.data % 64 // 8
        slots = spare[first : first + size].reshape(-1, codegen.LANES)
        slots[list(self.code.constants)] = np.array(list(self.code.constants.values()))[:, None]
        return slots
