"""Analysis of outputs that were computed elsewhere."""

import hashlib
import shutil
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from uqpipe._analysis.analysis import analyse
from uqpipe._analysis.methods import METHODS
from uqpipe._analysis.methods.prcc import PRCC
from uqpipe._commands.analyze.returns import as_batch, id_column, is_counter, match_rows, output_columns
from uqpipe._commands.plan import Finished, Plan, Work
from uqpipe._commands.run.gathering import gather, vocabulary
from uqpipe._commands.run.options import Options, checked_options
from uqpipe._commands.sample.plan import DESIGN_FILE, ID, MEMORY_FILE, read_handout
from uqpipe._errors import InputError
from uqpipe._evaluation.contracts import Output
from uqpipe._evaluation.store import Chunk, Store
from uqpipe._files import digest
from uqpipe._inputs.designs import data_design
from uqpipe._inputs.ranges import Ranges
from uqpipe._model import ModelRecord, OutputRecord
from uqpipe._results.data import Copies
from uqpipe._results.folder import EVALUATIONS, Destination, finished_key
from uqpipe._results.record import Record
from uqpipe._tables.data import ROW_NAMES, Data, read_data
from uqpipe._version import __version__


def from_design(
    folder: Path, results: Any, wanted: Sequence[str] | None, methods: Any, allow_failures: bool
) -> Plan[Any]:
    handout, key = read_handout(folder)
    options = replace(handout.options, allow_failures=allow_failures)
    if methods is not None:
        options = replace(options, methods=checked_options(methods).methods)
    for name in options.methods:
        if METHODS[name].design not in handout.designs:
            raise InputError(
                f"The design in {folder} was drawn for {', '.join(handout.options.methods)}, and {name} "
                f"needs its own pattern of rows. Draw another with `uqpipe sample --methods {name}`."
            )
    table = read_data(results, wanted=[ID, *(wanted or ())])
    lines = match_rows(table, handout, key, may_lack=allow_failures)
    others = [
        name for name in table.names if name not in (id_column(table, key), ROW_NAMES, *handout.ranges.names)
    ]
    numeric, notices = _numeric(table, others, wanted)
    outputs = output_columns(table, numeric, wanted)
    stores, first = {}, 0
    for kind, design in handout.designs.items():
        store = stores[kind] = Store(design, list(outputs))
        store.add(Chunk.of(0, as_batch(table, outputs, lines[first : first + store.rows])))
        first += store.rows
    model = ModelRecord(name=handout.name, title=f"Results from {Path(table.origin).name}", kind="external")
    plan = _analysed(model, {"design": key}, stores, options, handout.ranges, table.warnings, notices)
    return _at_home(plan, folder, key)


def _at_home(plan: Plan[Any], home: Path, key: str) -> Plan[Any]:
    """The results go by default to the design's own folder, where the design's files stay beside them."""

    def redirect(destination: Destination) -> Destination:
        out = destination.out or home
        has_design_only = out.resolve() == home.resolve() and finished_key(out) == key
        return Destination(out, destination.force or has_design_only, reuse=True)

    def compute(itself: Plan[Any], work: Work) -> Finished:
        if (folder := work.folder) and folder.path.resolve() == home.resolve():
            for name in (name for name in (DESIGN_FILE, MEMORY_FILE) if (home / name).is_file()):
                shutil.copyfile(home / name, folder.staging / name)
        return plan.compute(itself, work)

    return replace(plan, compute=compute, redirect=redirect)


def from_data(
    source: Any, wanted: Sequence[str] | None, inputs: Sequence[str] | None, methods: Any, **more: Any
) -> Plan[Any]:
    options = checked_options(methods or PRCC.name, **more)
    for name in options.methods:
        if not METHODS[name].on_data:
            others = ", ".join(other for other, method in METHODS.items() if method.on_data)
            raise InputError(
                f"A table of data cannot give {name} indices: they compare runs that differ in one input at "
                "a time, or follow a set path, and only a design made for them has such rows. "
                f"Use {others}, or draw a design with `uqpipe sample`."
            )
    table = read_data(source, wanted=[*(wanted or ()), *(inputs or ())])
    if not wanted:
        raise InputError(
            f"Say which columns of {table.origin} are outputs, with --outputs. "
            f"It has {', '.join(table.names[:30])}."
        )
    outputs = output_columns(table, [name for name in table.names if name not in (inputs or ())], wanted)
    notices = ["There are no Sobol indices: they need the paired rows of a design from `uqpipe sample`."]
    taken = {column for columns in outputs.values() for column in columns}
    spare = [name for name in table.names if name not in taken]
    if inputs is None:
        counters = [name for name in spare if is_counter(table, name)]
        inputs, skipped = _numeric(table, [name for name in spare if name not in counters], None)
        notices += [
            *skipped,
            *_left_out(
                "count or label the rows", counters, " If any is an input, name them all with --inputs."
            ),
            f"The inputs are taken to be {', '.join(inputs)}. If any is an output, name them with --inputs.",
        ]
    else:
        notices += _left_out(
            "are named neither as inputs nor as outputs", [n for n in spare if n not in inputs]
        )
    if not inputs:
        raise InputError(f"{table.origin} has no column of numbers left to be an input.")
    names = list(dict.fromkeys(inputs))
    values = np.column_stack([table.numbers(name) for name in names])
    lines, warnings = np.flatnonzero(np.isfinite(values).all(axis=1)), list(table.warnings)
    if len(lines) < len(values):
        row, column = np.argwhere(~np.isfinite(values))[0]
        problem = f"{table.origin}:{table.lines[row]}: the input {names[column]} has no finite value"
        if not options.allow_failures or not len(lines):
            raise InputError(f"{problem}. Fill it in, or drop such rows with --allow-failures.")
        warnings.append(f"{problem}. In all, {len(values) - len(lines):,} such rows are left out.")
    store = Store(data_design(names, values[lines]), list(outputs))
    store.add(Chunk.of(0, as_batch(table, outputs, lines)))
    file = Path(table.origin.partition("[")[0])
    model = ModelRecord(name=file.stem, title=f"Data from {file.name}", kind="data")
    hashes = {"inputs": digest(names, _hash([values[lines]]))}
    return _analysed(model, hashes, {"data": store}, options, None, warnings, notices)


def _numeric(table: Data, names: Sequence[str], wanted: Sequence[str] | None) -> tuple[list[str], list[str]]:
    """The columns of numbers, and a notice on the others. With `wanted` all count, so a bad cell is named."""
    skipped = [] if wanted else [name for name in names if not table.is_numeric(name)]
    return [name for name in names if name not in skipped], _left_out("are not numbers", skipped)


def _left_out(why: str, names: Sequence[str], cure: str = "") -> list[str]:
    return [f"These columns {why}, and are left out: {', '.join(names)}.{cure}"] if names else []


def _analysed(
    model: ModelRecord,
    hashes: dict[str, str],
    stores: Mapping[str, Store],
    options: Options,
    ranges: Ranges | None,
    warnings: Sequence[str],
    notices: Sequence[str],
) -> Plan[Any]:
    """The analysis is done at once, since what it finds can change the settings and so the key."""
    outputs: Sequence[Output] = next(iter(stores.values())).outputs
    tables = (store.read(output, 0, store.design.blocks) for store in stores.values() for output in outputs)
    hashes = hashes | {"outputs": digest([(output.name, output.times) for output in outputs], _hash(tables))}
    analysis = analyse(
        stores, outputs, methods=options.methods, seed=options.seed, allow_failures=options.allow_failures
    )
    settings = asdict(options) | ({"samples": stores["data"].rows} if "data" in stores else {})
    settings |= {"averaged": analysis.averaged} if analysis.averaged else {}
    record = Record(
        command="analyze",
        key=digest("analyze", __version__, hashes, settings),
        model=model,
        settings=settings,
        hashes=hashes,
        outputs=tuple(OutputRecord(name=output.name, series=output.times is not None) for output in outputs),
        warnings=tuple(warnings),
        notices=(*notices, *_elements(outputs), *analysis.notices),
    )
    places = {kind: f"{EVALUATIONS}/{kind}-{digest(hashes)[:16]}" for kind in stores}
    first = next(iter(stores.values())).design
    columns, values = vocabulary(
        options, ranges.names if ranges else first.names, ranges, [x.name for x in outputs]
    )
    return Plan(
        record,
        model.name,
        (Copies(model.name, ranges),),
        sum(store.rows for store in stores.values()),
        lambda plan, _: gather(plan, analysis, stores, places),
        columns,
        values,
        lambda destination: replace(destination, reuse=True),
    )


def _elements(outputs: Sequence[Output]) -> list[str]:
    """Stan, R and MATLAB number the elements of a vector like this."""
    return [
        f"The columns {each.labels[0]} to {each.labels[-1]} are read as one series, at those times. "
        f"If they are elements, such as age groups, call them {each.name}_1 and so on."
        for each in outputs
        if each.times == tuple(range(1, each.points + 1))
    ]


def _hash(tables: Iterable[np.ndarray]) -> str:
    summed = hashlib.sha256()
    for table in tables:
        summed.update(table.tobytes())
    return summed.hexdigest()
