"""LLVM assembly for instructions: either written out in full, or one interpreter that takes any of them.

Both work on vectors with an element for each lane, and use no fast-math flag: a NaN stays a NaN.
"""

import os
import struct
from collections.abc import Iterator, Sequence

import numpy as np

from uqpipe._solver.instructions import Code, Instruction

LANES = int(os.environ.get("L", 16))
WIDTH = int(os.environ.get("W", 16))

_VECTOR = f"<{WIDTH} x double>"
# LLVM's time grows faster than the length of a function.
_LONGEST_FUNCTION = 500


def _splat(value: float) -> str:
    return f"splat (double 0x{struct.pack('>d', value).hex()})"


def _call(function: str, *operands: str) -> str:
    return f"{{r}} = call {_VECTOR} @llvm.{function}.v{WIDTH}f64({', '.join(f'{_VECTOR} {x}' for x in operands)})"


def _select(test: str, then: str, otherwise: str) -> str:
    return f"{test}\n{{r}} = select <{WIDTH} x i1> {{r}}.is, {_VECTOR} {then}, {_VECTOR} {otherwise}"


_TESTS = {"<": "olt", "<=": "ole", "==": "oeq", "!=": "une"}
_INTRINSICS = {"abs": "fabs", **{name: name for name in ("sqrt", "exp", "log", "log10", "sin", "cos", "tanh")}}
# In a template {r} is the result, and {0}, {1} and {2} are the operands.
_TEMPLATES = {
    "copy": f"{{r}} = bitcast {_VECTOR} {{0}} to {_VECTOR}",
    "neg": f"{{r}} = fneg {_VECTOR} {{0}}",
    **{
        op: f"{{r}} = {name} {_VECTOR} {{0}}, {{1}}"
        for op, name in {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv"}.items()
    },
    "a*b+c": _call("fmuladd", "{0}", "{1}", "{2}"),
    "a*b-c": f"{{r}}.c = fneg {_VECTOR} {{2}}\n" + _call("fmuladd", "{0}", "{1}", "{r}.c"),
    "c-a*b": f"{{r}}.a = fneg {_VECTOR} {{0}}\n" + _call("fmuladd", "{r}.a", "{1}", "{2}"),
    "^": _call("pow", "{0}", "{1}"),
    "min": _call("minimum", "{0}", "{1}"),
    "max": _call("maximum", "{0}", "{1}"),
    **{op: _call(name, "{0}") for op, name in _INTRINSICS.items()},
    **{
        op: _select(f"{{r}}.is = fcmp {name} {_VECTOR} {{0}}, {{1}}", _splat(1), _splat(0))
        for op, name in _TESTS.items()
    },
    "where": _select(f"{{r}}.is = fcmp une {_VECTOR} {{0}}, zeroinitializer", "{1}", "{2}"),
}
_OPCODES = {op: code for code, op in enumerate(_TEMPLATES)}
_DECLARATIONS = "\n".join(
    f"declare {_VECTOR} @llvm.{name}.v{WIDTH}f64({', '.join([_VECTOR] * count)})"
    for name, count in {"fmuladd": 3, "pow": 2, "minimum": 2, "maximum": 2, **dict.fromkeys(_INTRINSICS.values(), 1)}.items()
)
_ATTRIBUTES = 'nounwind "min-legal-vector-width"="512" "prefer-vector-width"="512"'


def written_out(code: Code) -> str:
    """A function `phaseN(slots, unused)` for each phase of the program."""
    lines, pieces = [_DECLARATIONS], {}
    for name, body in code.routines.items():
        pieces[name] = [f"{name}.{start}" for start in range(0, len(body), _LONGEST_FUNCTION)]
        needed_later: set[int] = set()
        for number in reversed(range(len(pieces[name]))):
            part = body[number * _LONGEST_FUNCTION : (number + 1) * _LONGEST_FUNCTION]
            lines += _function(pieces[name][number], part, code, needed_later)
            for instruction in reversed(part):
                needed_later.discard(instruction.target)
                needed_later.update(instruction.operands)
    for number, phase in enumerate(code.phases):
        calls = [f"call void @{piece}(ptr %slots)" for name in phase for piece in pieces[name]]
        lines += [f"define void @phase{number}(ptr %slots, ptr %unused) nounwind {{", *calls, "ret void", "}"]
    return "\n".join(lines)


def _function(name: str, body: Sequence[Instruction], code: Code, needed_later: set[int]) -> Iterator[str]:
    yield f"define internal void @{name}(ptr noalias %all) noinline {_ATTRIBUTES} {{"
    yield "entry:\nbr label %lanes\nlanes:\n%first = phi i64 [0, %entry], [%following, %lanes]"
    yield "%slots = getelementptr double, ptr %all, i64 %first"
    last_write = {instruction.target: k for k, instruction in enumerate(body)}
    held: dict[int, str] = {}
    tests: set[str] = set()
    for k, (op, target, operands) in enumerate(body):
        values = []
        for j, place in enumerate(operands):
            if place in code.constants:
                values.append(_splat(code.constants[place]))
            elif place in held:
                values.append(held[place])
            else:
                values.append(f"%v{k}.{j}")
                yield f"%v{k}.{j}.at = getelementptr double, ptr %slots, i64 {place * LANES}"
                yield f"%v{k}.{j} = load {_VECTOR}, ptr %v{k}.{j}.at, align {min(64, 8 * WIDTH)}"
        if op == "where" and values[0] in tests:
            yield f"%v{k} = select <{WIDTH} x i1> {values[0]}.is, {_VECTOR} {values[1]}, {_VECTOR} {values[2]}"
        else:
            yield _TEMPLATES[op].format(*values, r=f"%v{k}")
        held[target] = f"%v{k}"
        if op in _TESTS:
            tests.add(f"%v{k}")
        if last_write[target] == k and (target < code.scratch or target in needed_later):
            yield f"%v{k}.at = getelementptr double, ptr %slots, i64 {target * LANES}"
            yield f"store {_VECTOR} %v{k}, ptr %v{k}.at, align {min(64, 8 * WIDTH)}"
    yield f"%following = add i64 %first, {WIDTH}\n%more = icmp ult i64 %following, {LANES}"
    yield "br i1 %more, label %lanes, label %done\ndone:\nret void\n}"


def interpreter() -> str:
    """A function `interpret(slots, bytecode)`."""
    lines = [
        _DECLARATIONS,
        f"define void @interpret(ptr %slots, ptr %bytecode) {_ATTRIBUTES} {{",
        "entry:\nbr label %fetch\nfetch:",
        "%here = phi ptr [%bytecode, %entry], " + ", ".join(f"[%next, %op{code}]" for code in _OPCODES.values()),
        "%next = getelementptr i32, ptr %here, i64 5",
        "%op = load i32, ptr %here",
    ]
    for field, name in enumerate(("target", "x0", "x1", "x2"), start=1):
        lines += [
            f"%{name}.field = getelementptr i32, ptr %here, i64 {field}",
            f"%{name}.offset = load i32, ptr %{name}.field",
            f"%{name} = getelementptr double, ptr %slots, i32 %{name}.offset",
        ]
    cases = " ".join(f"i32 {code}, label %op{code}" for code in _OPCODES.values())
    lines.append(f"switch i32 %op, label %done [{cases}]")
    for op, code in _OPCODES.items():
        lines.append(f"op{code}:")
        for first in range(0, LANES, WIDTH):
            v = f"%v{code}.{first}"
            for j in range(3):
                lines.append(f"{v}.{j}.at = getelementptr double, ptr %x{j}, i64 {first}")
                lines.append(f"{v}.{j} = load {_VECTOR}, ptr {v}.{j}.at, align {min(64, 8 * WIDTH)}")
            lines.append(_TEMPLATES[op].format(*(f"{v}.{j}" for j in range(3)), r=v))
            lines.append(f"{v}.at = getelementptr double, ptr %target, i64 {first}")
            lines.append(f"store {_VECTOR} {v}, ptr {v}.at, align {min(64, 8 * WIDTH)}")
        lines.append("br label %fetch")
    return "\n".join([*lines, "done:\nret void\n}"])


def bytecode(code: Code) -> list[np.ndarray]:
    """For each phase, rows of an opcode and four offsets, which end with an opcode that does not exist."""
    routines = {
        name: np.array([(_OPCODES[op], target, *operands, 0, 0)[:5] for op, target, operands in body], np.int32)
        for name, body in code.routines.items()
    }
    stop = np.array([[len(_OPCODES), 0, 0, 0, 0]], np.int32)
    scale = np.array([1, LANES, LANES, LANES, LANES], np.int32)
    return [np.concatenate([*(routines[name].reshape(-1, 5) for name in phase), stop]) * scale for phase in code.phases]
