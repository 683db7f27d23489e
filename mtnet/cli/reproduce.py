"""``mtnet reproduce``: recompute a paper's figures and values on simulated neurons."""

from importlib import import_module
from pathlib import Path

from mtnet.cli._arguments import CommandParser
from mtnet.errors import InputError
from mtnet.fitting.hardware.threads import thread_policy
from mtnet.papers.findings import format_findings, save_findings

_PAPERS = ("nishimoto2011", "rust2006", "zaharia2019", "rasch2013", "baker2016")


def main(arguments: list[str]) -> None:
    parser = CommandParser(
        prog="mtnet reproduce",
        description="Recompute a paper's results on simulated neurons; write figures and a table.",
    )
    parser.add_argument("paper", choices=_PAPERS)
    parser.add_argument("--out", type=Path, metavar="DIR", help="default: reproductions/PAPER")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args(arguments)
    if options.seed < 0:
        raise InputError(f"--seed must be 0 or more; got {options.seed}.")
    folder = options.out or Path("reproductions", options.paper)
    folder.mkdir(parents=True, exist_ok=True)
    with thread_policy():
        findings = import_module(f"mtnet.papers.{options.paper}").reproduce(folder, options.seed)
    save_findings(findings, folder / "table.csv")
    print(format_findings(findings))
    print(f"\nOur values come from models and simulated neurons. Figures and table.csv are in {folder}")
