"""``mtnet compare``."""

import math
import warnings
from pathlib import Path
from typing import Any

from mtnet._files import refuse_overwrite, write_csv
from mtnet.cli._device import computing_on
from mtnet.cli._run import run_parser
from mtnet.errors import MtnetWarning


def main(arguments: list[str]) -> None:
    parser = run_parser("compare", "Set runs against the first, neuron by neuron, on their held-out data.")
    parser.add_argument("others", type=Path, nargs="+", metavar="RUN", help="the runs to set against it")
    parser.add_argument("--out", type=Path, metavar="FILE", help="also write the numbers as CSV")
    parser.add_argument("--overwrite", action="store_true", help="replace that file")
    options = parser.parse_args(arguments)
    if options.out:
        refuse_overwrite(options.out, options.overwrite)
    elif options.overwrite:
        warnings.warn("--overwrite has no effect without --out.", MtnetWarning, stacklevel=1)

    from mtnet._text import format_table
    from mtnet.runs.finished.comparison import compare

    runs = [options.run, *options.others]
    with computing_on(options.device) as device:
        rows = compare(runs, data=options.data, device=device)
    size = len(rows) // len(runs)
    table = [["neuron", "run 1"]]
    table += [[row["neuron"], _shown(row["bits_per_spike"], ".3f")] for row in rows[:size]]
    table[-1][0] = "(mean)"
    for index in range(1, len(runs)):
        table[0] += [f"run {index + 1}", "gain +- error", "p"]
        for line, row in zip(table[1:], rows[index * size :], strict=False):
            line += _cells(row)
    print("\n".join(f"run {number}: {run}" for number, run in enumerate(runs, 1)))
    origin = "SIMULATED neurons: bits" if rows[0]["simulated"] else "Bits"
    print(f"\n{origin} per {rows[0]['per']} on {rows[0]['split']} data, and the gain over run 1")
    print("\n".join(format_table(table, size)))
    print(
        "\nA neuron's p pairs seconds of movie, or stimuli; the mean's is a signed-rank test over neurons.\n"
        "Neither includes the scatter between seeds, or allows for the number of tests."
    )
    if options.out:
        cells = ([None if value != value else value for value in row.values()] for row in rows)
        write_csv(options.out, list(rows[0]), cells)
        print(f"Wrote {options.out}")


def _cells(row: dict[str, Any]) -> list[str]:
    gain = f"{_shown(row['gain'], '+.4f')} +- {_shown(row['error'], '.4f')}"
    return [_shown(row["bits_per_spike"], ".3f"), gain, _shown(row["p_value"], ".2g")]


def _shown(value: float, style: str) -> str:
    return format(value, style) if math.isfinite(value) else "-"
