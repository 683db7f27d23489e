"""The commands that open a finished run: ``mtnet report``, ``intervals``, ``ablate`` and ``compare``.

Each imports its work only after its arguments are parsed, so that ``--help`` does not wait for PyTorch.
"""

import math
from pathlib import Path

from mtnet._files import refuse_overwrite, write_csv
from mtnet._text import format_table
from mtnet.cli._arguments import CommandParser, add_model_options, computing_on
from mtnet.errors import warn


def report(arguments: list[str]) -> None:
    """Run ``mtnet report`` with these command-line arguments."""
    parser = _run_parser("report", "Draw a run's report.html and neurons.csv again.")
    parser.add_argument(
        "--figures",
        choices=("svg", "pdf"),
        help="also save every figure, and its numbers as CSV, in RUN/figures",
    )
    options = parser.parse_args(arguments)

    from mtnet.report.page import write_report
    from mtnet.runs.finished.reopen import reopen

    with computing_on(options.device) as device:
        run = reopen(options.run, options.data, device)
        page = write_report(run.folder, run.model, run.recording, options.figures)
    print(f"Wrote {page} and {run.folder / 'neurons.csv'}")
    if options.figures:
        print(f"Figures and their numbers are in {run.folder / 'figures'}")


def intervals(arguments: list[str]) -> None:
    """Run ``mtnet intervals`` with these command-line arguments."""
    parser = _run_parser(
        "intervals",
        "Give 90% bootstrap intervals on a run's tuning and parameters, for those quantities whose "
        "intervals hold the truth as often as they claim on simulated neurons.",
    )
    parser.add_argument(
        "--resamples", type=int, default=20, help="refits of each neuron; more give steadier limits (20)"
    )
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args(arguments)

    from mtnet.layers.description import number
    from mtnet.runs.finished import uncertainty

    with computing_on(options.device) as device:
        rows = uncertainty.intervals(
            options.run, resamples=options.resamples, seed=options.seed, data=options.data, device=device
        )
    labels, limits = ["neuron", "quantity", "unit"], ["estimate", "low", "high"]
    table = [[row[key] for key in labels] + [number(row[key], 4) for key in limits] for row in rows]
    print("\n90% intervals. A quantity or a neuron that is not listed has none that can be trusted.")
    print("\n".join(format_table([labels + limits, *table])))
    print(f"\nWrote {options.run / 'intervals.csv'}; the report shows it too.")


def ablate(arguments: list[str]) -> None:
    """Run ``mtnet ablate`` with these command-line arguments."""
    parser = _run_parser(
        "ablate",
        "Refit a run without each stage, and give the held-out likelihood that is lost. "
        "Each refit takes about as long as the run did; with no test block, there is one for each fold.",
    )
    parser.add_argument(
        "--stage",
        action="append",
        metavar="NAME",
        help="such as normalization, opponency, surround or your own stage; repeat it; default: all",
    )
    options = parser.parse_args(arguments)

    from mtnet.analysis.comparison import MIN_STANDARD_ERRORS, is_significant_loss
    from mtnet.runs.finished import ablation

    with computing_on(options.device) as device:
        rows = ablation.ablate(options.run, options.stage, data=options.data, device=device)
    header = ["neuron", *dict.fromkeys(row["stage"] for row in rows)]
    by_neuron: dict[str | None, list[str]] = {}
    for row in rows:
        name = "(all together)" if row["neuron"] is None else row["neuron"]
        cell = f"{_format(row['loss'], '.4f')} +- {_format(row['error'], '.4f')}"
        by_neuron.setdefault(row["neuron"], [name]).append(f"{cell} *" if is_significant_loss(row) else cell)
    split, per = rows[0]["split"], rows[0]["per"]
    print(f"\nLikelihood lost without each stage on {split} data, in bits/{per} +- standard error")
    print("\n".join(format_table([header, *by_neuron.values()], len(by_neuron))))
    print(f"* over {MIN_STANDARD_ERRORS} errors: the stage matters. Without a star, the data do not tell.")
    print(f"\nWrote {options.run / 'ablation.csv'}; the report shows it too.")


def compare(arguments: list[str]) -> None:
    """Run ``mtnet compare`` with these command-line arguments."""
    parser = _run_parser("compare", "Set runs against the first, neuron by neuron, on their held-out data.")
    parser.add_argument("others", type=Path, nargs="+", metavar="RUN", help="the runs to set against it")
    parser.add_argument("--out", type=Path, metavar="FILE", help="also write the numbers as CSV")
    parser.add_argument("--overwrite", action="store_true", help="replace that file")
    options = parser.parse_args(arguments)
    if options.out:
        refuse_overwrite(options.out, options.overwrite)
    elif options.overwrite:
        warn("--overwrite has no effect without --out.")

    from mtnet.runs.finished import comparison

    runs = [options.run, *options.others]
    with computing_on(options.device) as device:
        rows = comparison.compare(runs, data=options.data, device=device)
    header = ["neuron", "run 1"]
    for number in range(2, len(runs) + 1):
        header += [f"run {number}", "gain +- error", "p"]
    by_neuron: dict[str | None, list[str]] = {}
    for row in rows:
        neuron, bits = row["neuron"], _format(row["bits_per_spike"], ".3f")
        if neuron not in by_neuron:
            by_neuron[neuron] = ["(mean)" if neuron is None else neuron, bits]
        else:
            gain = f"{_format(row['gain'], '+.4f')} +- {_format(row['error'], '.4f')}"
            by_neuron[neuron] += [bits, gain, _format(row["p_value"], ".2g")]
    print("\n".join(f"run {number}: {run}" for number, run in enumerate(runs, 1)))
    origin = "SIMULATED neurons: bits" if rows[0]["simulated"] else "Bits"
    print(f"\n{origin} per {rows[0]['per']} on {rows[0]['split']} data, and the gain over run 1")
    print("\n".join(format_table([header, *by_neuron.values()], len(by_neuron))))
    print(
        "\nA neuron's p pairs seconds of movie, or stimuli; the mean's is a signed-rank test over neurons.\n"
        "Neither includes the scatter between seeds, or allows for the number of tests."
    )
    if options.out:
        # NaN, the one value that differs from itself, is written as an empty cell.
        cells = ([None if value != value else value for value in row.values()] for row in rows)
        write_csv(options.out, list(rows[0]), cells)
        print(f"Wrote {options.out}")


def _run_parser(command: str, description: str) -> CommandParser:
    """A parser with ``run``, ``data`` and ``device``, which are the arguments of ``reopen``."""
    parser = CommandParser(prog=f"mtnet {command}", description=description)
    parser.add_argument("run", type=Path, metavar="RUN", help="the folder that training printed")
    parser.add_argument(
        "--data",
        type=Path,
        action="append",
        metavar="FILE",
        help="the run's recording, if it has moved or came from a notebook; repeat it for several",
    )
    add_model_options(parser)
    return parser


def _format(value: float, spec: str) -> str:
    return format(value, spec) if math.isfinite(value) else "-"
