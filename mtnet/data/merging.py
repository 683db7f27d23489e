"""Several recordings as one, in which every block has NaN for the neurons that it did not record."""

import itertools
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from mtnet._text import join_names
from mtnet.data.limits import require_within
from mtnet.data.recording import Recording
from mtnet.errors import InputError, warn
from mtnet.stimuli.views import require_scale


def merge_recordings(recordings: Mapping[Path, Recording]) -> Recording:
    """Combine recordings of different neurons. A name that several use becomes FILE/NAME."""
    if len(recordings) == 1:
        return next(iter(recordings.values()))
    uses = Counter(name for recording in recordings.values() for name in recording.neurons)
    names = [
        [f"{label}/{name}" if uses[name] > 1 else name for name in recording.neurons]
        for label, recording in zip(distinct_labels(list(recordings)), recordings.values(), strict=True)
    ]
    if len({name for own in names for name in own}) < uses.total():
        raise InputError(
            f"The neurons of {join_names(recordings)} cannot be told apart by name. Rename the files."
        )
    if shared := [name for name, count in uses.items() if count > 1]:
        warn(
            f"Several recordings have a neuron named {join_names(shared, 3)}. They are taken to be different "
            "neurons, named FILE/NEURON. To pool one neuron's data, join them with `mtnet import ... "
            "--append`."
        )
    return combine_recordings(list(recordings.items()), names)


def append_recording(
    earlier: Recording, later: Recording, path: Path, source: Path, match_all_names: bool = False
) -> tuple[Recording, list[str]]:
    """Combine two recordings, and also return messages on which neurons were pooled or kept apart.

    Names from a user's files are matched. A name that an importer made up is matched by its fingerprint,
    unless ``match_all_names``; if it clashes with another neuron's, it gets the name of ``source`` in front.
    """
    if earlier.simulated != later.simulated:
        raise InputError(
            f"{path} holds simulated neurons, so recorded ones cannot be appended. Choose another --out."
        )
    by_fingerprint = {digest: name for name, digest in earlier.fingerprints.items()}
    known, taken = set(earlier.neurons), {*earlier.neurons, *later.neurons}
    names, renamed = [], []
    for name in later.neurons:
        is_made_up = name in later.fingerprints or name in earlier.fingerprints
        if later.fingerprints.get(name) in by_fingerprint:
            name = by_fingerprint[later.fingerprints[name]]
        elif name in known and is_made_up and not match_all_names:
            name = next(new for new in _prefixed_names(name, source) if new not in taken)
            taken.add(name)
            renamed.append(name)
        names.append(name)
    if len(set(names)) < len(names):
        raise InputError(
            f"{source}: two of its neurons match the same neuron of {path}. Choose with --neurons."
        )
    messages = []
    if pooled := [name for name in names if name in known]:
        messages.append(
            f"Matched by name, and pooled with the same neurons of {path.name}: {join_names(pooled)}."
        )
    if renamed:
        messages.append(
            f"Kept apart as {join_names(renamed, 4)}, since mtnet made up the names that they shared with "
            f"neurons of {path.name}. If they are the same cells, import both again, and append with "
            "--same-neurons."
        )
    elif not pooled:
        warn(f"{path} has none of the neurons {join_names(later.neurons, 3)}; they are added as new ones.")
    combined = combine_recordings([(path, earlier), (source, later)], [earlier.neurons, names])
    combined.description = "\n".join([combined.description, *messages])
    return combined, messages


def _prefixed_names(name: str, source: Path) -> Iterator[str]:
    """SOURCE/NAME, and then SOURCE-2/NAME and so on."""
    label = source.resolve().stem
    yield f"{label}/{name}"
    yield from (f"{label}-{number}/{name}" for number in itertools.count(2))


def distinct_labels(paths: Sequence[Path]) -> list[str]:
    """The names of files or folders, with as many of their folders as it takes to tell them apart."""
    parts = [(path if path.is_dir() else path.with_suffix("")).absolute().parts for path in paths]
    depths = range(1, max(map(len, parts)))
    depth = next((n for n in depths if len({part[-n:] for part in parts}) == len(parts)), 1)
    return ["/".join(part[-depth:]) for part in parts]


def combine_recordings(
    parts: Sequence[tuple[object, Recording]], names: Sequence[Sequence[str]]
) -> Recording:
    """Join the blocks of all (source, recording) ``parts`` in one recording.

    ``names`` gives each part's neurons their new names. Neurons with the same new name are pooled.
    """
    _require_alike_movies(parts)
    neurons = list(dict.fromkeys(name for own in names for name in own))
    rows = sum(block.counts[..., 0].size for _, recording in parts for block in recording.blocks)
    require_within("values held in memory", rows * len(neurons), "The responses of all the recordings")
    blocks = []
    for (_, recording), own in zip(parts, names, strict=True):
        own_columns = {name: column for column, name in enumerate(own)}
        columns = [own_columns.get(name, -1) for name in neurons]
        blocks += [block.with_columns(columns) for block in recording.blocks]
    notes = dict.fromkeys(recording.description for _, recording in parts if recording.description)
    simulated = any(recording.simulated for _, recording in parts)
    combined = Recording(blocks, neurons, "\n".join(notes), simulated)
    # In reverse, so that a pooled neuron keeps its first fingerprint.
    for (_, recording), own in reversed(list(zip(parts, names, strict=True))):
        renamed = dict(zip(recording.neurons, own, strict=True))
        combined.fingerprints |= {renamed[name]: digest for name, digest in recording.fingerprints.items()}
    return combined


def _require_alike_movies(parts: Sequence[tuple[object, Recording]]) -> None:
    """Require the movies all to state their pixels/deg, or else to be of one size."""
    movies = [
        (path, block.movie.geometry)
        for path, recording in parts
        for block in recording.blocks
        if block.kind == "movie"
    ]
    movies.sort(key=lambda movie: movie[1].pixels_per_degree is None)
    for path, geometry in movies:
        try:
            require_scale(geometry, movies[0][1])
        except InputError as error:
            raise InputError(f"{path} cannot share a model with {movies[0][0]}. {error}") from error
