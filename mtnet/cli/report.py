"""``mtnet report``."""

from mtnet.cli._device import computing_on
from mtnet.cli._run import run_parser


def main(arguments: list[str]) -> None:
    parser = run_parser("report", "Draw a run's report.html and neurons.csv again.")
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
        report = write_report(run.folder, run.model, run.recording, options.figures)
    print(f"Wrote {report} and {run.folder / 'neurons.csv'}")
    if options.figures:
        print(f"Figures and their numbers are in {run.folder / 'figures'}")
