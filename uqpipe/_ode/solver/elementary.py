"""exp and log as vector assembly, to within two units in the last place.

LLVM would call the C library once for each lane, and a Hill term or a logistic would then cost several times
all the rest of a step. In these templates {0} is the operand and {r} the result.
"""

import math
import struct

# Adding this rounds a number to a whole one, which is left in the low bits of the sum.
_ROUNDER = 1.5 * 2**52
# ln 2 in two parts, of which the first has so few bits that its multiples are exact.
_LN2_HIGH, _LN2_LOW = 0.693147180369123816490, 1.90821492927058770002e-10


def splat(value: float) -> str:
    return f"splat (double 0x{struct.pack('>d', value).hex()})"


def _bits(value: float) -> int:
    return int(struct.unpack(">q", struct.pack(">d", value))[0])


class _Assembly:
    """Each method adds an instruction, and gives the name of its result. A number stands for a constant."""

    def __init__(self, width: int) -> None:
        self._width, self._real, self._whole = width, f"<{width} x double>", f"<{width} x i64>"
        self._lines: list[str] = []

    def _add(self, instruction: str, *operands: str | float) -> str:
        names = [each if isinstance(each, str) else splat(each) for each in operands]
        self._lines.append(f"{{r}}.t{len(self._lines)} = {instruction % tuple(names)}")
        return f"{{r}}.t{len(self._lines) - 1}"

    def real(self, op: str, a: str | float, b: str | float) -> str:
        return self._add(f"{op} {self._real} %s, %s", a, b)

    def fused(self, a: str | float, b: str | float, c: str | float) -> str:
        """a·b + c."""
        arguments = ", ".join([f"{self._real} %s"] * 3)
        return self._add(f"call {self._real} @llvm.fmuladd.v{self._width}f64({arguments})", a, b, c)

    def choose(self, x: str, test: str, level: float, then: str | float, otherwise: str | float) -> str:
        chosen = self.real(f"fcmp {test}", x, level)
        return self._add(
            f"select <{self._width} x i1> %s, {self._real} %s, {self._real} %s", chosen, then, otherwise
        )

    def on_bits(self, x: str, *operations: tuple[str, int]) -> str:
        x = self._add(f"bitcast {self._real} %s to {self._whole}", x)
        for op, number in operations:
            x = self._add(f"{op} {self._whole} %s, splat (i64 {number})", x)
        return self._add(f"bitcast {self._whole} %s to {self._real}", x)

    def polynomial(self, x: str, coefficients: list[float]) -> str:
        """From the highest power down. Its even and odd parts do not wait for each other."""
        square, parts = self.real("fmul", x, x), []
        for part in (coefficients[0::2], coefficients[1::2]):
            value: str | float = part[0]
            for coefficient in part[1:]:
                value = self.fused(value, square, coefficient)
            parts.append(value)
        return self.fused(parts[0], x, parts[1])

    def ending_in(self, result: str) -> str:
        return "\n".join([*self._lines, f"{{r}} = bitcast {self._real} {result} to {self._real}"])


def exp(width: int) -> str:
    """2ⁿ·exp(r), with |r| ≤ ln 2 / 2 and Taylor's series."""
    code = _Assembly(width)
    x = code.choose("{0}", "ogt", 710, 710, code.choose("{0}", "olt", -746, -746, "{0}"))
    n = code.real("fsub", code.fused(x, 1 / math.log(2), _ROUNDER), _ROUNDER)
    r = code.fused(n, -_LN2_LOW, code.fused(n, -_LN2_HIGH, x))
    tail = code.polynomial(r, [1 / math.factorial(k) for k in range(13, 1, -1)])
    result = code.real("fadd", code.fused(code.real("fmul", r, r), tail, r), 1)
    # 2ⁿ itself may be no float, where its two halves are.
    half = code.fused(n, 0.5, _ROUNDER)
    rest = code.real("fadd", code.real("fsub", n, code.real("fsub", half, _ROUNDER)), _ROUNDER)
    for power in (half, rest):
        result = code.real("fmul", result, code.on_bits(power, ("add", 1023), ("shl", 52)))
    return code.ending_in(result)


def log(width: int) -> str:
    """n·ln 2 + log(1 + f), with 1 + f within √2 of 1, by the series of 2·artanh(s) for s = f/(2 + f)."""
    code, least = _Assembly(width), 2.0**-1022
    x = code.real("fmul", "{0}", code.choose("{0}", "olt", least, 2.0**54, 1))
    centred = ("add", _bits(1) - _bits(math.sqrt(0.5)))
    biased = code.on_bits(x, centred, ("lshr", 52), ("or", _bits(2**52)))
    n = code.real("fsub", biased, code.choose("{0}", "olt", least, 2**52 + 1023 + 54, 2**52 + 1023))
    f = code.real("fsub", code.on_bits(x, centred, ("and", 2**52 - 1), ("add", _bits(math.sqrt(0.5)))), 1)
    s = code.real("fdiv", f, code.real("fadd", f, 2))
    square = code.real("fmul", s, s)
    tail = code.polynomial(square, [2 / k for k in range(21, 1, -2)])
    small = code.fused(
        s, code.real("fsub", code.real("fmul", square, tail), f), code.real("fmul", n, _LN2_LOW)
    )
    result = code.fused(n, _LN2_HIGH, code.real("fadd", small, f))
    outside = code.choose("{0}", "oeq", 0, -math.inf, math.nan)
    return code.ending_in(
        code.choose("{0}", "ogt", 0, code.choose("{0}", "oeq", math.inf, math.inf, result), outside)
    )
