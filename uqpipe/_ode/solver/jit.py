"""From LLVM assembly to functions in memory, through a cache of machine code on disk."""

import contextlib
import hashlib
import os
import threading
from functools import cache
from pathlib import Path

import llvmlite
import platformdirs
from llvmlite import binding as llvm

from uqpipe._files import write_atomically

_lock = threading.RLock()


class Library:
    """Loaded machine code. Its functions live as long as it does."""

    def __init__(self, machine_code: bytes) -> None:
        with _lock:
            self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
            self._engine.add_object_file(llvm.ObjectFileRef.from_data(machine_code))
            self._engine.finalize_object()

    def address(self, function: str) -> int:
        with _lock:
            return int(self._engine.get_function_address(function))


def cached(assembly: str) -> Library | None:
    """The library, if an intact copy is on disk."""
    path = _path(assembly)
    try:
        content = path.read_bytes()
    except OSError:
        return None
    return Library(content[32:]) if content[:32] == _seal(path, content[32:]) else None


def compiled(assembly: str) -> Library:
    if library := cached(assembly):
        return library
    with _lock:
        machine, module = _machine(), llvm.parse_assembly(assembly)
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        module.verify()
        machine_code = machine.emit_object(module)
    path = _path(assembly)
    # With a read-only home or a full disk, the only loss is compiling again next time.
    with contextlib.suppress(OSError):
        write_atomically(path, _seal(path, machine_code) + machine_code)
    return Library(machine_code)


@cache
def processor() -> tuple[str, str]:
    """The CPU to compile for and its features. The variables that name another are Numba's."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    if name := os.environ.get("NUMBA_CPU_NAME"):
        return name, os.environ.get("NUMBA_CPU_FEATURES", "")
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list the features of every processor
        return llvm.get_host_cpu_name(), ""


def register_size() -> int:
    """How many numbers a vector register holds. Where it holds two, LLVM takes them in pairs."""
    return 8 if "+avx512f" in processor()[1].split(",") else 4


def _machine() -> llvm.TargetMachine:
    name, features = processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    relocation = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(
        name, features, opt=2, reloc=relocation, codemodel="jitdefault", jit=True
    )


def _path(assembly: str) -> Path:
    key = "\n".join([llvmlite.__version__, *processor(), llvm.get_process_triple(), assembly])
    folder = os.environ.get("UQPIPE_CACHE_DIR") or platformdirs.user_cache_dir("uqpipe")
    return Path(folder) / f"{hashlib.sha256(key.encode()).hexdigest()[:40]}.kernel"


def _seal(path: Path, machine_code: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + machine_code).digest()
