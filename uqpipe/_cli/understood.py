"""What `check` prints."""

from uqpipe._cli.terminal import caution, number, say, show_table
from uqpipe._commands.setup import Setup
from uqpipe._evaluation.contracts import repeated


def show_understood(setup: Setup, *, kernel: bool) -> bool:
    """Whether every output is defined at the baseline."""
    model, (team, warnings) = setup.model, setup.team(arrays=False)
    batch = team(repeated(setup.ranges.baseline), precise=True)
    say(model.record.title, style="bold")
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
    for title, lines in model.explained(setup.ranges, setup.probe).items():
        say(f"\n{title}", style="bold")
        say("\n".join(f"  {line}" for line in lines))
    say("\nOutputs at the baseline", style="bold")
    for output in team.outputs:
        first, last = (number(x, ".10g") or "undefined" for x in batch.values[output.name][0, [0, -1]])
        if output.times:
            ends = f"{first} at t = {output.times[0]:g} to {last} at t = {output.times[-1]:g}"
            say(f"  {output.name}: {output.points} points, {ends}")
        else:
            say(f"  {output.name} = {first}")
    for listing in model.kernels(team) if kernel else ():
        say("\nKernel", style="bold")
        say(listing)
    failures = [f"{name} fails at the baseline: {why[0]}." for name, why in batch.reasons.items()]
    caution([*setup.warnings, *warnings, *failures])
    return not failures
