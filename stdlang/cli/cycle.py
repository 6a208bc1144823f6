from __future__ import annotations

from stdlang.base.errors import listing
from stdlang.base.wording import counted
from stdlang.cli import options, output

_MOST_MULTIPLIERS = 12  # the largest; --json has them all


def command(
    spec: options.Spec,
    assignments: options.Set = None,
    params: options.ParamsFile = None,
    resolution: options.Resolution = None,
    file: options.Output = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    period: options.Period = None,
) -> None:
    """Find the cycle that a run settles on.

    This gives its period, the range of each quantity, and its Floquet multipliers, which say if it is stable.
    For seasonal rates, give --period; the cycle then lasts that period or a multiple of it.

    \b
    Example:
      stdlang cycle blythe_delay --set tau=8 --set k=10 --set c=1
    """
    from stdlang.formats.sheets import short

    values = options.values(assignments, params)
    model = output.load(spec, resolution, file, plot, params)
    cycle = model.cycle(values, period=period)

    def readable() -> None:
        multiple = f" ({counted(cycle.multiple, 'period')} of the rates)" if cycle.multiple else ""
        print(f"period = {cycle.period:.9g}{multiple}\nstable: {short(cycle.stable)}")
        if cycle.multipliers is None:
            print("The run settles on it. Floquet multipliers are computed only for small models without delays.\n")
        else:
            rounded = (short(complex(m), 5) for m in cycle.multipliers.round(6) if m.imag >= 0)
            print(f"Floquet multipliers: {listing(rounded, _MOST_MULTIPLIERS) or 'none'}\n")
        output.tables(cycle._summaries())

    output.deliver(cycle, file, as_json, readable, plot, cycle.plot)
