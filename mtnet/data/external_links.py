"""Keeping an HDF5 file from reading other files, which the format has three ways to do."""

import h5py
from h5py import h5l

from mtnet.errors import InputError


def require_self_contained(file: h5py.File) -> None:
    """Refuse external links, external storage and virtual datasets, without following any of them."""
    links: list[tuple[bytes, int]] = []
    file.id.links.visit(lambda name, link: links.append((name, link.type)), info=True)
    for name, kind in links:
        if kind == h5l.TYPE_SOFT:
            continue
        if kind != h5l.TYPE_HARD or _is_stored_elsewhere(file[name]):
            raise InputError(
                f"{name.decode(errors='replace')!r} points to another file, which mtnet does not follow. "
                "Copy the data into this file."
            )


def _is_stored_elsewhere(item: h5py.HLObject) -> bool:
    return isinstance(item, h5py.Dataset) and bool(item.is_virtual or item.external)
