"""``mtnet ablate``."""

import math

from mtnet.cli._device import computing_on
from mtnet.cli._run import run_parser


def main(arguments: list[str]) -> None:
    parser = run_parser(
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

    from mtnet._text import format_table, printable
    from mtnet.analysis.mechanisms import LEAST_ERRORS, matters
    from mtnet.runs.finished.ablation import ablate

    with computing_on(options.device) as device:
        rows = ablate(options.run, options.stage, data=options.data, device=device)
    header = ["neuron", *dict.fromkeys(row["stage"] for row in rows)]
    by_neuron: dict[str | None, list[str]] = {}
    for row in rows:
        name = "(all together)" if row["neuron"] is None else printable(row["neuron"])
        loss, error = (f"{row[key]:.4f}" if math.isfinite(row[key]) else "-" for key in ("loss", "error"))
        by_neuron.setdefault(row["neuron"], [name]).append(f"{loss} +- {error}{' *' * matters(row)}")
    split, per = rows[0]["split"], rows[0]["per"]
    print(f"\nLikelihood lost without each stage on {split} data, in bits/{per} +- standard error")
    print("\n".join(format_table([header, *by_neuron.values()], len(by_neuron))))
    print(f"* over {LEAST_ERRORS} errors: the stage matters. Without a star, the data do not tell.")
    print(f"\nWrote {options.run / 'ablation.csv'}; the report shows it too.")
