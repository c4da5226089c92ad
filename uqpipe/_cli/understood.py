"""What `check` prints."""

from uqpipe._cli.terminal import caution, number, say, show_table
from uqpipe._commands.setup import Setup
from uqpipe._ode.inspection import DiseaseFreeState, Inspection
from uqpipe._ode.r0.threshold import Rule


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
        _show_disease_free(inspection.disease_free)
    if formula := inspection.formula:
        say("\nR0, from the next-generation matrix", style="bold")
        say(f"  R0 = {formula.text}\n  LaTeX: R_0 = {formula.latex}")
        if formula.states:
            say(f"  where {', '.join(formula.states)} take their disease-free values")
        if formula.is_partial:
            say("  This holds at the baseline, but not all over the ranges.")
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


def _show_disease_free(state: DiseaseFreeState) -> None:
    titles = {
        Rule.EQUILIBRIUM: "Disease-free equilibrium at the baseline",
        Rule.LIMIT: "Disease-free shares at the baseline, in a population that grows or shrinks for ever",
    }
    say(
        "\n" + titles.get(state.rule, "Initial state at the baseline, with the infected put back"),
        style="bold",
    )
    values = (state.shares or state.values).items()
    say("  " + ", ".join(f"{name} = {number(value, '.8g') or 'undefined'}" for name, value in values))
