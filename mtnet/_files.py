"""Reading and writing files safely: whole files or none, and users' text kept as text."""

import csv
import os
import re
import secrets
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from mtnet.errors import InputError, MissingFileError

if TYPE_CHECKING:
    import h5py

PathLike = str | os.PathLike[str]


def existing_file(path: PathLike, kind: str) -> Path:
    """Return ``path``, or say that no file of this ``kind`` (such as "recording") is there."""
    file = Path(path).expanduser()
    if file.is_dir():
        raise InputError(f"{file} is a folder; give the path of a {kind} file.")
    if not file.exists():
        raise MissingFileError(f"{file}: no such {kind} file. Check the path.")
    return file


def open_hdf5(path: PathLike) -> "h5py.File":
    """Open an HDF5 file for reading, even if a notebook has it open, in this process or in another."""
    import h5py

    # Without a lock, other processes are no obstacle. But within one process, HDF5 opens a file a second
    # time only with the settings of the first.
    for locking in (False, None, True):
        try:
            return h5py.File(path, "r", locking=locking)
        except OSError as error:
            if "already open for write" in str(error):
                raise InputError(f"{path} is open for writing in another program. Close it there.") from error
            if "locking" not in str(error):
                raise
    return h5py.File(path, "r", locking="best-effort")


def require_self_contained(file: "h5py.File") -> None:
    """Refuse HDF5's three ways to read other files: external links, external storage and virtual datasets."""
    import h5py

    links: list[tuple[bytes, int]] = []
    file.id.links.visit(lambda name, link: links.append((name, link.type)), info=True)
    for name, kind in links:
        item = file[name] if kind == h5py.h5l.TYPE_HARD else None
        is_external_link = kind not in (h5py.h5l.TYPE_HARD, h5py.h5l.TYPE_SOFT)
        if is_external_link or (isinstance(item, h5py.Dataset) and (item.is_virtual or item.external)):
            raise InputError(
                f"{name.decode(errors='replace')!r} points to another file, which mtnet does not follow. "
                "Copy the data into this file."
            )


def refuse_overwrite(path: PathLike, overwrite: bool) -> None:
    """Stop before a command replaces a file that the user did not ask it to replace."""
    if not overwrite and Path(path).expanduser().exists():
        raise InputError(f"{path} already exists. Choose another name, or pass --overwrite to replace it.")


@contextmanager
def atomic_write(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path (with the same suffix) that replaces ``path`` only if the body succeeds."""
    target = Path(path).expanduser()
    partial = target.with_name(f".partial-{secrets.token_hex(4)}{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        with partial.open("rb+") as written:
            os.fsync(written.fileno())
        partial.replace(target)
    except InputError:
        raise
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error)
        raise InputError(
            f"Cannot write {target}: {reason}. Free some space or choose another place; "
            "any earlier version of the file is intact."
        ) from error
    finally:
        if partial.exists():
            partial.unlink()


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_write(path) as partial:
        partial.write_text(text, encoding="utf-8")


def write_csv(path: PathLike, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Write a table atomically. Text that a spreadsheet would run as a formula gets a leading ``'``."""
    with atomic_write(path) as partial, partial.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(map(_escape_formula, header))
        writer.writerows(map(_escape_formula, row) for row in rows)


def _escape_formula(cell: object) -> object:
    is_formula = isinstance(cell, str) and cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{cell}" if is_formula else cell


def file_stem(index: int, name: str) -> str:
    """A file name for the ``index``-th neuron that is unique and cannot leave its folder."""
    return f"{index:03d}-{re.sub(r'[^A-Za-z0-9_-]+', '_', name)[:60]}"
