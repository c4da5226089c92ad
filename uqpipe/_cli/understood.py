"""What `check` prints."""

from uqpipe._cli.terminal import caution, number, say, show_table
from uqpipe._setup import Setup
from uqpipe._setup.inspection import Inspection


def show_understood(setup: Setup, inspection: Inspection, *, kernel: bool) -> None:
    say(setup.record.title, style="bold")
    rows = [
        [p.name, *(number(x, ".6g") for x in (p.baseline, p.low, p.high)), p.distribution, p.unit, p.group]
        for p in setup.ranges.parameters
    ]
    header = ["parameter", "baseline", "low", "high", "distribution", "unit", "group"]
    used = [k for k in range(len(header)) if k < 5 or any(row[k] for row in rows)]
    if rows:
        title = f"Table: {setup.ranges.origin}" if setup.ranges.origin else "Parameters"
        show_table(
            title, [header[k] for k in used], [[row[k] for k in used] for row in rows], left=(0, 4, 5, 6)
        )
    if setup.definition and (file := setup.definition.file).equations:
        say("\nEquations", style="bold")
        for name, text in file.define.items():
            say(f"  {name} = {text}")
        for name, text in file.equations.items():
            say(f"  d{name}/dt = {text}    {name}(0) = {file.initial[name]}")
    if inspection.disease_free:
        say("\nDisease-free equilibrium at the baseline", style="bold")
        values = inspection.disease_free.items()
        say("  " + ", ".join(f"{name} = {number(value, '.8g') or 'undefined'}" for name, value in values))
    if formula := inspection.formula:
        say("\nR0, from the next-generation matrix", style="bold")
        say(f"  R0 = {formula.text}\n  LaTeX: R_0 = {formula.latex}")
        if formula.states:
            say(f"  where {', '.join(formula.states)} take their disease-free values")
    say("\nOutputs at the baseline", style="bold")
    for output, values_over_time in inspection.baseline:
        first, last = (number(x, ".10g") or "undefined" for x in values_over_time[[0, -1]])
        if output.times:
            ends = f"{first} at t = {output.times[0]:g} to {last} at t = {output.times[-1]:g}"
            say(f"  {output.name}: {output.points} points, {ends}")
        else:
            say(f"  {output.name} = {first}")
    for listing in inspection.kernels if kernel else ():
        say("\nKernel", style="bold")
        say(listing)
    caution([*inspection.warnings, *inspection.failures])
