"""LLVM assembly for instructions: either written out in full, or one interpreter that takes any of them.

Both work on vectors with an element for each lane, and use no fast-math flag: a NaN stays a NaN.
"""

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np

from uqpipe._expressions.operators import OPERATORS
from uqpipe._ode.solver import elementary
from uqpipe._ode.solver.elementary import splat
from uqpipe._ode.solver.instructions import Code, Instruction

# With more lanes, the slots of a small model no longer fit the first-level cache.
LANES = 16
# LLVM's time grows faster than the length of a function.
_LONGEST_FUNCTION = 400

_ATTRIBUTES = 'nounwind "min-legal-vector-width"="512" "prefer-vector-width"="512"'
_PURE = "nounwind willreturn memory(none)"
_INSTRUCTIONS = ("fadd", "fsub", "fmul", "fdiv", "fneg")


@cache
def _assembly(width: int) -> tuple[dict[str, str], list[str]]:
    """Each operation's template, and the declarations. {r} is the result, and {0} to {2} are the operands."""
    vector, declarations = f"<{width} x double>", []

    def call(function: str, *operands: str, kind: str = vector, result: str = "{r}") -> str:
        function += f".v{width}f64" * (kind == vector)
        declarations.append(f"declare {kind} @{function}({', '.join([kind] * len(operands))}) {_PURE}")
        return f"{result} = call {kind} @{function}({', '.join(f'{kind} {each}' for each in operands)})"

    def lane_by_lane(function: str, operands: Sequence[str]) -> Iterator[str]:
        for lane in range(width):
            scalars = [f"{{r}}.x{lane}.{j}" for j in range(len(operands))]
            for scalar, operand in zip(scalars, operands, strict=True):
                yield f"{scalar} = extractelement {vector} {operand}, i32 {lane}"
            yield call(function, *scalars, kind="double", result=f"{{r}}.y{lane}")
            before = f"{{r}}.z{lane - 1}" if lane else "poison"
            yield f"{{r}}.z{lane} = insertelement {vector} {before}, double {{r}}.y{lane}, i32 {lane}"
        yield f"{{r}} = bitcast {vector} {{r}}.z{width - 1} to {vector}"

    def select(test: str, then: str, otherwise: str) -> str:
        choices = f"{vector} {then}, {vector} {otherwise}"
        return f"{{r}}.is = {test}\n{{r}} = select <{width} x i1> {{r}}.is, {choices}"

    templates = {
        "copy": f"{{r}} = bitcast {vector} {{0}} to {vector}",
        "a*b+c": call("llvm.fmuladd", "{0}", "{1}", "{2}"),
        "a*b-c": f"{{r}}.c = fneg {vector} {{2}}\n" + call("llvm.fmuladd", "{0}", "{1}", "{r}.c"),
        "c-a*b": f"{{r}}.a = fneg {vector} {{0}}\n" + call("llvm.fmuladd", "{r}.a", "{1}", "{2}"),
        "where": select(f"fcmp une {vector} {{0}}, zeroinitializer", "{1}", "{2}"),
        "exp": elementary.exp(width),
        "log": elementary.log(width),
    }
    for op, record in OPERATORS.items():
        code, operands = record.code, ["{0}", "{1}", "{2}"][: record.arity or 2]
        instruction = f"{code} {vector} {', '.join(operands)}"
        if code in _INSTRUCTIONS:
            templates[op] = f"{{r}} = {instruction}"
        elif code.startswith("fcmp "):
            templates[op] = select(instruction, splat(1), splat(0))
        elif code.startswith("llvm."):
            templates[op] = call(code, *operands)
        elif code:
            templates[op] = "\n".join(lane_by_lane(code, operands))
    return templates, list(dict.fromkeys(declarations))


_OPCODES = {op: code for code, op in enumerate(_assembly(LANES)[0])}


def _load(value: str, base: str, offset: int, width: int) -> str:
    return (
        f"{value}.at = getelementptr double, ptr {base}, i64 {offset}\n"
        f"{value} = load <{width} x double>, ptr {value}.at, align 16"
    )


def _store(value: str, base: str, offset: int, width: int) -> str:
    return (
        f"{value}.at = getelementptr double, ptr {base}, i64 {offset}\n"
        f"store <{width} x double> {value}, ptr {value}.at, align 16"
    )


def written_out(code: Code, register: int) -> str:
    """A function `phaseN(slots, unused)` for each phase, where registers hold `register` numbers."""
    widths = {False: register, True: min(LANES, 2 * register)}
    lines = list(dict.fromkeys(line for width in widths.values() for line in _assembly(width)[1]))
    pieces = {}
    for routine, body in code.routines.items():
        starts = range(0, len(body), _LONGEST_FUNCTION)
        pieces[routine] = [f"{routine.name}.{start}" for start in starts]
        needed_later: set[int] = set()
        for name, start in zip(pieces[routine][::-1], starts[::-1], strict=True):
            part = body[start : start + _LONGEST_FUNCTION]
            lines += _function(name, part, code, needed_later, widths[routine.chained])
            for instruction in reversed(part):
                needed_later.discard(instruction.target)
                needed_later.update(instruction.operands)
    for number, phase in enumerate(code.phases):
        calls = [f"call void @{piece}(ptr %slots)" for routine in phase for piece in pieces[routine]]
        lines += [f"define void @phase{number}(ptr %slots, ptr %unused) nounwind {{", *calls, "ret void", "}"]
    return "\n".join(lines)


def _function(
    name: str, body: Sequence[Instruction], code: Code, needed_later: set[int], width: int
) -> Iterator[str]:
    """A loop over the lanes, `width` at a time."""
    yield f"define internal void @{name}(ptr noalias %all) noinline {_ATTRIBUTES} {{"
    yield "entry:\nbr label %lanes\nlanes:\n%first = phi i64 [0, %entry], [%following, %lanes]"
    yield "%slots = getelementptr double, ptr %all, i64 %first"
    last_write = {instruction.target: k for k, instruction in enumerate(body)}
    held: dict[int, str] = {}
    for k, (op, target, operands) in enumerate(body):
        values = []
        for j, place in enumerate(operands):
            if place in code.constants:
                values.append(splat(code.constants[place]))
            elif place in held:
                values.append(held[place])
            else:
                values.append(f"%v{k}.{j}")
                yield _load(values[-1], "%slots", place * LANES, width)
        held[target] = f"%v{k}"
        yield _assembly(width)[0][op].format(*values, r=held[target])
        if last_write[target] == k and (target < code.scratch or target in needed_later):
            yield _store(held[target], "%slots", target * LANES, width)
    yield f"%following = add i64 %first, {width}\n%more = icmp ult i64 %following, {LANES}"
    yield "br i1 %more, label %lanes, label %done\ndone:\nret void\n}"


def interpreter() -> str:
    """A function `interpret(slots, bytecode)`."""
    lines = [
        *_assembly(LANES)[1],
        f"define void @interpret(ptr %slots, ptr %bytecode) {_ATTRIBUTES} {{",
        "entry:\nbr label %fetch\nfetch:",
        "%here = phi ptr [%bytecode, %entry], "
        + ", ".join(f"[%next, %op{code}]" for code in _OPCODES.values()),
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
        values = [f"%v{code}.{j}" for j in range(3)]
        lines += [f"op{code}:", *(_load(value, f"%x{j}", 0, LANES) for j, value in enumerate(values))]
        lines += [
            _assembly(LANES)[0][op].format(*values, r=f"%v{code}"),
            _store(f"%v{code}", "%target", 0, LANES),
        ]
        lines.append("br label %fetch")
    return "\n".join([*lines, "done:\nret void\n}"])


def bytecode(code: Code) -> list[np.ndarray]:
    """For each phase, rows of an opcode and four offsets, which end with an opcode that does not exist."""
    rows = {
        routine: np.array(
            [(_OPCODES[op], target, *operands, 0, 0)[:5] for op, target, operands in body], np.int32
        )
        for routine, body in code.routines.items()
    }
    stop = np.array([[len(_OPCODES), 0, 0, 0, 0]], np.int32)
    scale = np.array([1, LANES, LANES, LANES, LANES], np.int32)
    return [
        np.concatenate([*(rows[each].reshape(-1, 5) for each in phase), stop]) * scale
        for phase in code.phases
    ]
