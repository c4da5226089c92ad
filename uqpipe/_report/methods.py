"""A Methods paragraph that describes what this run did, and cites only that."""

from collections import Counter
from collections.abc import Iterator

from uqpipe._inputs.designs.first_edition import LEVELS
from uqpipe._report import references as by
from uqpipe._report.numbers import brief
from uqpipe._report.prose import Name, listed
from uqpipe._report.references import Article
from uqpipe._report.view import RunView

# A list of articles is a citation.
Part = str | Name | list[Article]
_TITLES = {"prcc": "PRCC", "pawn": "PAWN"}


def methods_paragraph(run: RunView) -> list[Part]:
    return [*_model(run), *_sample(run), *_local(run), *_global(run), *_failures(run), *_software(run)]


def cited(paragraph: list[Part]) -> list[Article]:
    articles = {article for part in paragraph if isinstance(part, list) for article in part}
    return sorted(articles, key=lambda article: article.key)


def _model(run: RunView) -> Iterator[Part]:
    record = run.record
    if run.model.kind == "equations" and "R0" in run.outputs and not run.outputs["R0"].record.expression:
        yield from ("The basic reproduction number ", Name("R0"), " was computed as the spectral radius of ")
        yield from ("the next-generation matrix at the disease-free state", [by.DRIESSCHE], ". ")
    if record.solver:
        yield f"The equations were solved at a relative tolerance of {brief(record.solver['rtol'])} with "
        if record.solver.get("non_stiff"):
            yield from ("the Dormand–Prince 5(4) method", [by.DORMAND], " or, where they proved stiff, ")
        yield from ("the Rosenbrock method Rodas5P", [by.STEINEBACH])
        retried = sum(design.retried for design in record.counts.values())
        if retried and record.solver.get("fallback"):
            yield from (f"; {retried:,} of the solutions were attempted again with LSODA", [by.PETZOLD])
        yield ". "


def _sample(run: RunView) -> Iterator[Part]:
    counts = run.record.counts
    varied = [p for p in run.parameters.values() if not p.fixed]
    if counts and varied:
        laws = Counter(p.distribution.partition("(")[0].replace("1/", "inverse ") for p in varied)
        fixed = len(run.parameters) - len(varied)
        yield f"We varied {_counted(len(varied), 'parameter')}{' independently' * (len(varied) > 1)} ("
        yield from listed([f"{count} {law}" for law, count in laws.items()] if len(laws) > 1 else list(laws))
        yield ")" + f" and held {fixed} fixed" * bool(fixed) + ". "
    if "data" in counts:
        inputs = _counted(run.data.sample_inputs.shape[1], "input")
        yield f"We analysed an existing table of {counts['data'].rows:,} rows and {inputs}. "
        if averaged := run.record.settings.get("averaged"):
            yield from ("For ", *listed([_TITLES.get(name, name) for name in averaged]))
            yield ", the outputs of rows with equal inputs were averaged. "
    elif "lhs" in counts:
        yield from (f"We drew a Latin hypercube sample of {counts['lhs'].rows:,} points", [by.MCKAY], ". ")
    if run.data.uncertainty["n"].any():
        where = "that sample" if {"data", "lhs"} & counts.keys() else "the base points of the Sobol design"
        yield f"Uncertainty is summarised by the median and the 2.5th and 97.5th percentiles over {where}. "


def _local(run: RunView) -> Iterator[Part]:
    if "local" in run.record.settings["methods"]:
        x, y = Name("x"), Name("y")
        yield "Local sensitivity is given by the normalized forward sensitivity index "
        yield from ("(", x, "/", y, ")(∂", y, "/∂", x, ") of each ")
        yield from (
            "output ",
            y,
            " to each parameter ",
            x,
            [by.CHITNIS],
            ", from finite differences at the baseline. ",
        )


def _global(run: RunView) -> Iterator[Part]:
    settings, counts = run.record.settings, run.record.counts
    methods, sample = settings["methods"], "the table" if "data" in counts else "the Latin hypercube sample"
    if "prcc" in methods:
        yield from (
            "PRCCs, or partial rank correlation coefficients",
            [by.MARINO],
            f", were computed on {sample}, ",
        )
        yield "with 95% intervals from Fisher’s transformation and p-values adjusted across parameters by "
        yield from ("Holm’s method", [by.HOLM], ". ")
    if "sobol" in methods:
        design = counts["sobol"]
        yield from (
            "First-order and total Sobol indices",
            [by.SOBOL],
            " were estimated with the estimators of ",
        )
        yield from (
            "Saltelli and Jansen",
            [by.SALTELLI_TOTAL, by.JANSEN],
            ", from a scrambled Sobol sequence of ",
        )
        yield f"{design.samples:,} base points ({design.rows:,} evaluations), with 95% intervals "
        yield "from a bootstrap over runs of consecutive points. "
        if settings.get("second_order"):
            yield from ("The same design gave second-order indices", [by.SALTELLI_PAIRS], ". ")
        if any(output.series for output in run.record.outputs):
            yield "The indices of a whole time series weight those at each time by the variance there"
            yield from ([by.LAMBONI], ". ")
    if "efast" in methods:
        yield from _efast(run)
    if "morris" in methods:
        yield from ("Elementary effects", [by.MORRIS, by.CAMPOLONGO], " were computed along ")
        yield f"{counts['morris'].samples:,} trajectories "
        if settings.get("edition", 1) == 1:
            yield f"on a grid of {LEVELS} levels. "
        else:
            yield "from stratified starting points, with random steps of a quarter to three quarters of each "
            yield "parameter’s range of quantiles in place of a grid. "
    if "pawn" in methods:
        yield from (
            "PAWN indices",
            [by.PIANOSI],
            " are median Kolmogorov–Smirnov distances over ten slices of ",
        )
        yield "each parameter. "
    if "delta" in methods:
        yield from (
            "Moment-independent delta indices",
            [by.BORGONOVO, by.PLISCHKE],
            " were estimated on normal ",
        )
        yield "scores of the output. "
    with_dummy = {"efast": "eFAST"} if settings.get("edition", 1) == 1 else {}
    with_dummy |= {"pawn": "PAWN", "delta": "delta"}
    if floors := [title for name, title in with_dummy.items() if name in methods]:
        yield from ("A dummy parameter gave the noise floor of ", *listed(floors), ". ")
    if run.groups and {"sobol", "morris"} & set(methods):
        titles = [name.capitalize() for name in ("sobol", "morris") if name in methods]
        yield from ("For ", *listed(titles), " indices, the parameters of each group were moved together. ")
    if settings.get("precision") and {"prcc", "sobol"} & set(methods):
        titles = [title for name, title in (("prcc", "PRCC"), ("sobol", "Sobol")) if name in methods]
        yield from ("The samples for ", *listed(titles), " indices were doubled as needed ")
        yield f"towards a half-width of {settings['precision']:g} "
        yield f"for every interval, up to a cap of {settings['max_samples']:,}. "


def _efast(run: RunView) -> Iterator[Part]:
    # Runs of uqpipe 0.1 name no edition. They took four harmonics, and the totals as they came.
    edition = run.record.settings.get("edition")
    yield from ("The extended Fourier amplitude sensitivity test (eFAST)", [by.SALTELLI_FAST], " used ")
    yield f"{run.record.counts['efast'].rows:,} evaluations, with 95% intervals from repeated search curves. "
    if edition == 1:
        yield "Its indices were corrected for each parameter’s harmonics beyond the fourth. "
    elif edition:
        yield "It was modified so that each curve differs from a reference curve in one parameter: "
        yield "first-order indices sum all the harmonics of their difference, and total indices are "
        yield from ("half its power", [by.JANSEN], ". ")


def _failures(run: RunView) -> Iterator[Part]:
    designs = run.record.counts.values()
    if failed := sum(design.failed for design in designs):
        yield f"Of {sum(design.rows for design in designs):,} evaluations, {failed:,} failed for "
        yield "at least one output and were left out for the outputs and times concerned. "
    if run.record.withheld:
        yield "Indices were withheld for "
        yield from (*listed([Name(name) for name in run.record.withheld]), ", where too many failed. ")


def _software(run: RunView) -> Iterator[Part]:
    record = run.record
    yield f"The analysis used uqpipe {record.versions['uqpipe']}"
    # The other designs and estimators do not call SALib.
    drawn = {"lhs", "morris", "efast"} if record.settings.get("edition", 1) == 1 else {"lhs"}
    if drawn & record.counts.keys() or {"pawn", "delta"} & set(record.settings["methods"]):
        yield from (f" and SALib {record.versions['SALib']}", [by.HERMAN, by.IWANAGA])
    yield f", with the random seed {record.settings['seed']}." if record.counts else "."


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
