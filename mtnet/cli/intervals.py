"""``mtnet intervals``."""

from mtnet.cli._device import computing_on
from mtnet.cli._run import run_parser


def main(arguments: list[str]) -> None:
    parser = run_parser(
        "intervals",
        "Give 90% bootstrap intervals on a run's tuning and parameters, for those quantities whose "
        "intervals hold the truth as often as they claim on simulated neurons.",
    )
    parser.add_argument(
        "--resamples", type=int, default=20, help="refits of each neuron; more give steadier limits (20)"
    )
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args(arguments)

    from mtnet._text import format_table, printable
    from mtnet.layers.description import number
    from mtnet.runs.finished.uncertainty import intervals

    with computing_on(options.device) as device:
        rows = intervals(
            options.run, resamples=options.resamples, seed=options.seed, data=options.data, device=device
        )
    table = [["neuron", "quantity", "unit", "estimate", "low", "high"]]
    for row in rows:
        limits = [number(row[key], 4) for key in ("estimate", "low", "high")]
        table.append([printable(row["neuron"]), row["quantity"], row["unit"], *limits])
    print("\n90% intervals. A quantity or a neuron that is not listed has none that can be trusted.")
    print("\n".join(format_table(table)))
    print(f"\nWrote {options.run / 'intervals.csv'}; the report shows it too.")
