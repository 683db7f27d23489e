"""``mtnet import``."""

import argparse

from mtnet.cli._import_options import add_output, add_table_options, options_of, require_free
from mtnet.data.importers.options import TableOptions


def main(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser(prog="mtnet import", description="Convert a lab's files to a recording.")
    table = parser.add_subparsers(dest="form", required=True).add_parser("table")
    table.add_argument("source", metavar="SOURCE")
    table.add_argument("--neurons", nargs="+", metavar="NAME")
    table.add_argument("--responses-are", choices=["counts", "rates"])
    add_output(table, "FILE.h5", "the recording to write")
    add_table_options(table)
    options = parser.parse_args(arguments)
    require_free(options.out, options.overwrite, options.source)

    from mtnet.data.description import describe_recording
    from mtnet.data.importers.table import import_table

    recording = import_table(options.source, options_of(TableOptions, options), options.neurons)
    recording.save(options.out)
    print(describe_recording(recording))
