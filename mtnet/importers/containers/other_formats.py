"""Formats that labs use and mtnet does not read, so that a sound file is never called damaged."""

from pathlib import Path

from mtnet.errors import InputError

PYTHON_PAGE = "docs/trial-tables.md#from-python"

# name: (suffixes, first bytes, what reads it in Python)
_FORMATS: dict[str, tuple[str, tuple[bytes, ...], str]] = {
    "R data": (".rdata .rda .rds", (b"RDX", b"RDA2", b"RDA3"), "the package rdata"),
    "pickled Python objects": (".pkl .pickle .p .joblib", (), "pickle, if you trust the file,"),
    "a Parquet or Arrow table": (".parquet .feather .arrow", (b"PAR1", b"ARROW1"), "pandas"),
    "an OpenDocument spreadsheet": (".ods", (), "pandas"),
    "a statistics package's table": (".sav .dta .sas7bdat", (), "pandas"),
    "JSON": (".json .jsonl", (), "pandas or json"),
    "PsychoPy's own data": (".psydat", (), "PsychoPy"),
    "Octave's own format": ("", (b"# Created by Octave", b"Octave-1-"), "Octave, to save it with -v7,"),
    "a recording system's own data": (
        ".nex .nex5 .plx .pl2 .nev .ns5 .ns6 .smr .smrx .abf .rhd .ncs .ntt .nse .ibw .pxp .tsq .tev .spikes",
        (),
        "the package neo",
    ),
    "a microscope's own data": (".sbx .czi .nd2 .lif .oir .isxd", (), "its maker's tools"),
    "an archive": (".zip .gz .tgz .tar .bz2 .xz .7z .rar", (b"\x1f\x8b", b"\xfd7zXZ", b"7z\xbc\xaf"), ""),
}


def require_readable_format(file: Path) -> None:
    """Refuse, by its name, a file whose suffix or first bytes show a format that has no importer."""
    with file.open("rb") as stream:
        start = stream.read(32)
    if start.startswith(b"version https://git-lfs"):
        raise InputError(f"{file} is only a Git LFS pointer to the data. Fetch them with `git lfs pull`.")
    found = [name for name, (suffixes, _, _) in _FORMATS.items() if file.suffix.lower() in suffixes.split()]
    found += [name for name, (_, signatures, _) in _FORMATS.items() if start.startswith(signatures)]
    if found[:1] == ["an archive"]:
        raise InputError(f"{file} is an archive, which mtnet does not read. Unpack it first.")
    if found:
        verdict = f"holds {found[0]}, a format that mtnet does not read"
        raise unreadable_format(file, verdict, _FORMATS[found[0]][2])


def unreadable_format(file: Path, verdict: str, reader: str = "your lab's code") -> InputError:
    """Return an error that advises importing from Python. ``verdict`` follows the file's name."""
    return InputError(
        f"{file} {verdict}. Load it with {reader} and give the trials to mtnet.Recording.from_table "
        f"({PYTHON_PAGE}), or save them as CSV, npz or MAT."
    )
