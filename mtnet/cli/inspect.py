"""``mtnet inspect``: describe a recording or a checkpoint, or list a lab's file and guess its import."""

import warnings
import zipfile
from pathlib import Path

from mtnet._text import join_names, printable
from mtnet.cli._arguments import CommandParser, add_import_option, require_safe_output
from mtnet.cli.importing import dry_run
from mtnet.errors import InputError, require_choice, warn
from mtnet.importers.containers.other_formats import require_readable_format


def main(arguments: list[str]) -> None:
    parser = CommandParser(
        prog="mtnet inspect",
        description="Describe a recording, a folder of recordings or a checkpoint. For any other file, list "
        "what it holds, and offer a command if one imports it rightly.",
    )
    parser.add_argument("file", type=Path, metavar="FILE")
    add = parser.add_argument
    add(
        "--picture",
        type=Path,
        metavar="FILE.png",
        help="also draw sample frames and a raster (png, svg or pdf)",
    )
    add("--block", type=int, metavar="N", help="the block to draw (default: the first of each kind)")
    add("--overwrite", action="store_true", help="replace the picture if it exists")
    add_import_option(parser)
    options = parser.parse_args(arguments)
    if options.picture:
        require_choice("The suffix of --picture", options.picture.suffix.lower(), (".png", ".svg", ".pdf"))
        require_safe_output(options.picture, options.overwrite)
    elif options.block is not None or options.overwrite:
        raise InputError("--block and --overwrite are for the picture, so they need --picture FILE.png.")
    file = options.file.expanduser()
    if file.is_file():
        require_readable_format(file)
    if _is_checkpoint(file):
        if options.picture:
            raise InputError(f"{file} is a checkpoint; --picture draws recordings. See `mtnet report`.")
        print(_describe_checkpoint(file))
        return
    from mtnet.data.description import describe_recording
    from mtnet.importers.recordings import holds_recordings, open_recording

    if options.imports:
        warn(f"--import has no effect on {file}, which is no checkpoint.")
    if not holds_recordings(file):
        if options.picture:
            raise InputError(f"{file} is not yet a recording; --picture draws one after `mtnet import`.")
        print(_describe_lab_file(str(file)))
        return
    recording = open_recording(file)
    print(describe_recording(recording))
    if options.picture:
        from mtnet.report.figures import save_figure
        from mtnet.report.preview import preview

        with warnings.catch_warnings():
            # A name in a script that the font lacks is still drawn, as boxes.
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
            save_figure(preview(recording, options.block), options.picture)
        print(f"\nDrew {options.picture}")


def _is_checkpoint(file: Path) -> bool:
    suffix = file.suffix.lower()
    return suffix in (".ckpt", ".pt", ".pth") or (
        suffix not in (".npz", ".xlsx", ".xlsm") and zipfile.is_zipfile(file)
    )


def _describe_lab_file(text: str) -> str:
    from mtnet.importers.inspection.contents import describe_contents
    from mtnet.importers.inspection.dry_runs import describe_guess

    heading = printable(f"{text} is not yet a recording. It holds:")
    return "\n".join([heading, *describe_contents(text), "", *describe_guess(text, dry_run)])


def _describe_checkpoint(file: Path) -> str:
    from mtnet.models.checkpoint import load, read_checkpoint
    from mtnet.models.description import describe_model

    model, contents = load(file), read_checkpoint(file)
    versions = contents.get("versions")
    facts = {
        "format version": contents["format_version"],
        "written with": isinstance(versions, dict) and join_names(f"{k} {v}" for k, v in versions.items()),
    }
    return describe_model(model, facts, every_score=True)
