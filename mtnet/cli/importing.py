"""``mtnet import``: convert a lab's files to a recording."""

import argparse
import shlex
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from mtnet._text import printable
from mtnet.cli import _options as shared
from mtnet.cli._arguments import CommandParser, KeyValueAction, add_output, progress_bar, require_safe_output
from mtnet.errors import InputError
from mtnet.importers.options import ResponseOptions, Suite2pOptions, refuse_unused_options

if TYPE_CHECKING:
    from mtnet.data.recording import Recording

_MOVIE = "a video, a folder of images, or an npy, npz, MAT or HDF5 file (FILE or FILE:VARIABLE)"
_INPUT_OPTIONS = ("source", "responses", "stimulus", "frames", "frame_times", "gaze", "response_times")
# form: (summary, what SOURCE is)
_FORMS = {
    "table": (
        "a table of grating or dot trials with counts, rates or spike times",
        "a CSV, TSV or xlsx file, or a MAT, npz or HDF5 file (FILE or FILE:VARIABLE); or a folder with such "
        "a file for each cell",
    ),
    "arrays": ("a movie with counts or spike times", _MOVIE),
    "nwb": ("a Neurodata Without Borders file", "an NWB file with sorted units or imaging traces"),
    "phy": ("sorted spikes from Kilosort or Phy, with a stimulus", "the folder with spike_times.npy"),
    "suite2p": ("calcium traces from Suite2p, with a stimulus", "the folder with plane0/, or one plane's"),
    "mt2": ("the CRCNS mt-2 data set", "one of its MAT files, or their folder"),
}


def main(arguments: list[str]) -> None:
    options = import_parser().parse_args(arguments)
    given = vars(options)
    inputs = [given.get(name) for name in _INPUT_OPTIONS]
    inputs += [*(given.get("covariate") or {}).values(), *(given.get("spike_times") or ())]
    if options.append and options.overwrite:
        raise InputError("Give --append to add to the file or --overwrite to replace it, not both.")
    if options.same_neurons and not options.append:
        raise InputError("--same-neurons says how --append matches neurons, so it needs --append.")
    require_safe_output(options.out, options.overwrite or options.append, *inputs)

    # These load PyTorch, for which --help should not wait.
    from mtnet.data.description import describe_recording
    from mtnet.data.hdf5 import write_recording
    from mtnet.data.merging import append_recording
    from mtnet.data.recording import Recording
    from mtnet.importers.messages import warnings_in
    from mtnet.importers.splitting import assign_splits

    earlier = Recording.load(options.out) if options.append else None
    recording = assign_splits(import_recording(options), given.get("split"), given.get("test_fraction"))
    messages = [f"warning: {text}" for text in warnings_in(recording.description)]
    if earlier:
        # Names that the user gave, or vouched for, are matched even if they look made up.
        match_all = bool(options.same_neurons or given.get("names") or "neuron" in (given.get("set") or {}))
        source = _response_source(options)
        recording, matching = append_recording(earlier, recording, options.out, source, match_all)
        messages += matching
    frames = sum(len(block.stimulus) for block in recording.blocks if block.kind == "movie")
    with progress_bar(frames, "Importing", "frame") as bar:
        write_recording(recording, options.out, bar.update)
    print(describe_recording(recording))
    command = shlex.join(["mtnet", "inspect", str(options.out), "--picture", "check.png"])
    print(f"\nWrote {options.out}. To check it by eye: {command}")
    # They are in the description too, but a long table of neurons has scrolled that away.
    for message in messages:
        print(printable(message), file=sys.stderr)


def _response_source(options: argparse.Namespace) -> Path:
    """The file or folder after which neurons are named when their own names clash."""
    from mtnet.importers.containers.array_files import split_name

    locations = [options.responses, *(options.spike_times or ())] if options.form == "arrays" else []
    paths = (split_name(location)[0] for location in locations if location)
    return next((path for path in paths if path.exists()), split_name(options.source)[0])


def import_recording(options: argparse.Namespace) -> "Recording":
    """Call the importer of ``options.form``, refusing any option that has no effect."""
    from mtnet.importers.arrays import import_arrays
    from mtnet.importers.mt2 import import_mt2
    from mtnet.importers.nwb import import_nwb
    from mtnet.importers.phy import import_phy
    from mtnet.importers.suite2p import import_suite2p
    from mtnet.importers.tables.trials import import_table

    source, neurons, reading = options.source, options.neurons, shared.stimulus_options(options)
    handled_here = ("append", "same_neurons", "split", "test_fraction")
    given = shared.given_options(options, "form", "source", "others", "stimulus", "neurons", *handled_here)
    with refuse_unused_options(given, source):
        match options.form:
            case "table":
                return import_table(source, reading.table, neurons)
            case "arrays":
                responses = shared.options_from_arguments(ResponseOptions, options)
                return import_arrays(source, responses, reading, neurons)
            case "nwb":
                chosen = {name: getattr(options, name) for name in ("groups", "responses", "all_rois")}
                return import_nwb(source, reading, options.stimulus, options.frames, neurons, **chosen)
            case "phy":
                return import_phy(
                    [source, *options.others], options.stimulus, reading, options.groups, neurons
                )
            case "suite2p":
                imaging = shared.options_from_arguments(Suite2pOptions, options)
                return import_suite2p(source, options.stimulus, imaging, reading, neurons)
            case _:
                return import_mt2(source, reading.movie, reading.timing.frame_rate, neurons)


def dry_run(words: list[str]) -> "Recording | None":
    """Import as ``mtnet import WORDS`` would, silently and without writing; ``None`` for unknown options."""
    with warnings.catch_warnings(action="ignore"):
        options, unknown = import_parser().parse_known_args([*words, "--out", "unused"])
        return None if unknown else import_recording(options)


def import_parser() -> argparse.ArgumentParser:
    """The forms of ``mtnet import`` with their options."""
    parser = CommandParser(
        prog="mtnet import",
        description="Convert a lab's files to a recording, and print how they were read.",
        epilog="`mtnet import FORM --help` gives a form's options.",
    )
    choices = parser.add_subparsers(dest="form", metavar="FORM", required=True)
    forms = {}
    for name, (summary, source) in _FORMS.items():
        form = forms[name] = choices.add_parser(
            name, help=summary, description=f"Import {summary}.", allow_abbrev=False
        )
        form.add_argument("source", metavar="SOURCE", help=source)
        add_output(form, "FILE.h5", "the recording to write")
        form.add_argument("--append", action="store_true", help="add to FILE.h5; neurons are matched by name")
        form.add_argument(
            "--same-neurons", action="store_true", help="with --append, match even names that mtnet made up"
        )
        form.add_argument("--neurons", nargs="+", metavar="NAME", help="keep only these")
        if name != "mt2":
            splits = form.add_mutually_exclusive_group()
            splits.add_argument("--split", choices=["train", "validation", "test"], help="default: train")
            splits.add_argument(
                "--test-fraction", type=float, metavar="SHARE", help="random trials, or a movie's end"
            )
    for name in ("table", "arrays"):
        forms[name].add_argument("--responses-are", choices=["counts", "rates"], help="where it is unclear")
    _add_responses(forms["arrays"])
    add = forms["table"].add_argument
    add(
        "--grid",
        nargs="+",
        metavar="AXIS",
        help="an array's axes in order, each FIELD=VARIABLE, FIELD=1,2,4, repeat, neuron, trial or time",
    )
    add("--continuous", action="store_true", help="the responses are a signal such as dF/F, not counts")
    add("--spike-time-unit", choices=shared.TIME_UNITS[:3], help="of spike times a trial (default: s)")
    shared.add_latency(forms["table"])
    add = forms["nwb"].add_argument
    add("--stimulus", metavar="NAME", help="the movie or table of intervals, if there are several")
    add("--frames", metavar="PATH", help="the movie's video, images or array, if not in or beside the file")
    add("--frame-rate", type=float, metavar="HZ", help="the display's rate, if frames last unequal times")
    add("--groups", nargs="+", metavar="LABEL", help="of the units to keep (default: all but noise)")
    add(
        "--start", nargs="+", metavar="TIME", help="of each showing of a template: seconds, or a table's name"
    )
    add(
        "--responses",
        nargs="+",
        metavar="NAME",
        help="a table of units, or a RoiResponseSeries for each plane",
    )
    add("--all-rois", action="store_true", help="keep regions that are not marked as cells")
    shared.add_latency(forms["nwb"])
    add = forms["phy"].add_argument
    add("others", nargs="*", metavar="SOURCE", help="the folders of other probes, on the same clock")
    add("--stimulus", required=True, metavar="FILE", help=f"a table of trials, or {_MOVIE}")
    add("--groups", nargs="+", metavar="LABEL", help="default: good, or all but noise if no unit is good")
    _add_suite2p(forms["suite2p"])
    forms["mt2"].add_argument("--frame-rate", type=float, metavar="HZ", help="default: 83")
    for name in ("arrays", "phy", "suite2p"):
        shared.add_timing_options(forms[name], has_spikes=True)
    for name in ("arrays", "nwb", "phy"):
        shared.add_unrecorded(forms[name])
    for name, form in forms.items():
        if name != "table":
            shared.add_movie_options(form)
        if name != "mt2":
            shared.add_table_options(form)
            _add_covariates(form, has_movie=name != "table")
    return parser


def _add_suite2p(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("traces (give --sample-rate or --response-times)").add_argument
    add("--stimulus", required=True, metavar="FILE", help=f"a table of trials, or {_MOVIE}")
    add("--response-times", metavar="FILE", help="of the samples: of all planes in turn, or a column each")
    add("--neuropil", type=float, metavar="FACTOR", help="in F - FACTOR * Fneu (default: 0.7)")
    add("--deconvolved", action="store_true", help="read spks.npy instead")
    add("--all-rois", action="store_true", help="keep regions that iscell.npy rejects")


def _add_covariates(parser: argparse.ArgumentParser, has_movie: bool) -> None:
    add = parser.add_argument_group("what else was measured").add_argument
    add(
        "--covariate",
        nargs="+",
        action=KeyValueAction,
        metavar="NAME=PLACE",
        help="such as running speed: a header of the trials, or a file or variable with a value a frame",
    )
    if has_movie:
        add(
            "--gaze",
            metavar="PLACE",
            help="(frames, 2), deg rightward and upward of the imported frame's centre",
        )


def _add_responses(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "responses (a PLACE is FILE, FILE:VARIABLE, or a variable of SOURCE)"
    ).add_argument
    add("--responses", metavar="PLACE", help="spike counts, one for every frame")
    add("--continuous", action="store_true", help="the responses are a signal such as dF/F, not counts")
    add(
        "--response-times", metavar="PLACE", help="of each sample or bin's start, for all neurons or for each"
    )
    add("--response-axes", metavar="LETTERS", help="as in tn or rtn: t time, n neuron, r repeat or run")
    add(
        "--spike-times",
        nargs="+",
        metavar="PLACE",
        help="a vector, cell or column a neuron; or neuron,time rows",
    )
    add("--spike-time-unit", choices=shared.TIME_UNITS, help="default: as --time-unit")
    add("--names", nargs="+", metavar="NAME", help="of the neurons, in their order")
