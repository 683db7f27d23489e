"""``mtnet inspect``."""

import argparse
import math
import zipfile
from pathlib import Path
from typing import Any


def main(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser(
        prog="mtnet inspect", description="Describe a recording, a folder of recordings or a checkpoint."
    )
    parser.add_argument("file", type=Path, metavar="FILE")
    options = parser.parse_args(arguments)
    file = options.file.expanduser()
    if _is_checkpoint(file):
        print(_describe_checkpoint(file))
        return
    from mtnet.data.description import describe_recording
    from mtnet.data.sources import open_recording

    print(describe_recording(open_recording(file)))


def _is_checkpoint(file: Path) -> bool:
    suffix = file.suffix.lower()
    return suffix in (".ckpt", ".pt", ".pth") or (
        suffix not in (".npz", ".xlsx") and zipfile.is_zipfile(file)
    )


def _describe_checkpoint(file: Path) -> str:
    from mtnet.data.description import aligned, counted, listed, printable
    from mtnet.models.checkpoint import load, read_checkpoint

    model, contents = load(file), read_checkpoint(file)
    noun = "SIMULATED neuron" if model.about.get("simulated") else "neuron"
    versions = contents.get("versions")
    facts = {
        "neurons": listed(model.neurons),
        "experiment": model.about.get("experiment"),
        "movies": model.geometry,
        "noise": model.noise.options.get("distribution", "poisson"),
        "format version": contents["format_version"],
        "written with": isinstance(versions, dict) and listed(f"{k} {v}" for k, v in versions.items()),
    }
    lines = [f"Model of {counted(len(model.neurons), noun)}"]
    lines += [printable(f"  {name}: {value}") for name, value in facts.items() if value]
    stages = [["stage", "type", "parameters", "frozen"]]
    for name, stage in model.stages.items():
        sizes = [(parameter.numel(), parameter.requires_grad) for parameter in stage.parameters()]
        total, frozen = sum(size for size, _ in sizes), sum(size for size, learned in sizes if not learned)
        stages.append([name, type(stage).__name__, f"{total:,}", f"{frozen:,}"])
    lines += ["", *aligned(stages)]
    scores = model.about.get("scores")
    if isinstance(scores, list) and scores and all(isinstance(row, dict) for row in scores):
        rows = [[_cell(row.get(name)) for name in scores[0]] for row in scores]
        lines += ["", *aligned([list(map(str, scores[0])), *rows])]
    return "\n".join(lines)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.3f}" if math.isfinite(value) else "-"
    return str(value)
