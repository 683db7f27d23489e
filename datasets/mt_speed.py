"""Write mt_speed.h5: 118 macaque MT cells, each with dots at about eight speeds in its best direction."""

import argparse

import sources

from mtnet.importers.options import TableOptions
from mtnet.importers.tables.trials import import_table

CREDIT = """\
Recorded by G. DeAngelis, as given with Zhang & Stocker (2022), J Neurosci 42:2951. Cite them if you use it.
Terms: no licence is stated, so do not redistribute it."""
LAYOUT = TableOptions(
    column={"speed": "speed_values", "rate": "response_values"}, set={"direction": 0, "duration": 1.5}
)


def convert(options: argparse.Namespace) -> None:
    """Make a neuron of each file, named after it."""
    files = sources.fetch("mt_speed", options)
    recording = import_table(files[0].parent, LAYOUT, [file.stem for file in files])
    recording.description += (
        "\nASSUMED: trials lasted 1.5 s. Direction 0 stands for each cell's best, which is not recorded."
    )
    sources.save(recording, options.out / "mt_speed.h5", CREDIT)


if __name__ == "__main__":
    sources.run(convert, sources.make_parser(__doc__), CREDIT)
