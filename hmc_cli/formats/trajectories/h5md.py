"""H5MD: our own run files, and other programs'."""

from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from hmc_cli.formats.structures import FileSites, run_file
from hmc_cli.formats.structures.records import Names
from hmc_cli.storage.layout import FORMAT
from hmc_cli.storage.reader import open_run


def frames(path: Path, skip: int) -> Iterator[tuple[FileSites, float]]:
    try:
        with h5py.File(path, locking=False) as file:
            if str(file.attrs.get("format")) != FORMAT:
                yield from _foreign(_particles(file), skip)
                return
    except (OSError, KeyError, IndexError, TypeError) as error:
        raise ValueError(f"cannot be read as H5MD: {error}") from None
    yield from _own(path, skip)


def _own(path: Path, skip: int) -> Iterator[tuple[FileSites, float]]:
    """The run's reader also copes with a file that is being written."""
    run = open_run(path)
    if run.frame_count < 2:
        raise ValueError("this run has stored no trajectory; run it with output.frames_every")
    for number, frame in enumerate(run.configurations(slice(skip, None)), skip + 1):
        yield run_file.sites_of(frame, run.info.unit_length), number / run.frame_count


def _particles(file: h5py.File) -> h5py.Group:
    """Of several groups of particles, the largest is taken for the whole system."""
    groups = [group for group in file.get("particles", {}).values() if "position/value" in group]
    if not groups:
        raise ValueError("an HDF5 file, but not an H5MD trajectory: it has no /particles/*/position/value")
    return max(groups, key=lambda group: group["position/value"].shape[1])


def _foreign(group: h5py.Group, skip: int) -> Iterator[tuple[FileSites, float]]:
    positions = group["position/value"]
    if positions.ndim != 3 or positions.shape[2] != 3:
        raise ValueError(f"its positions have the shape {positions.shape}, not (frames, sites, 3)")
    unit = _unit(positions)
    edges, images, ids, species = (
        _Element(group, name, len(positions)) for name in ("box/edges", "image", "id", "species")
    )
    if edges.data is not None and edges.follows is None:
        raise ValueError("its box is not stored with every frame")
    if edges.data is not None and _unit(edges.data) not in (None, unit):
        raise ValueError("its box and its positions have different units")
    for frame in range(skip, len(positions)):
        numbers, box, flags, kinds = (element.at(frame) for element in (ids, edges, images, species))
        order = slice(None) if numbers is None else np.argsort(numbers.ravel(), kind="stable")
        sites = FileSites(
            "H5MD",
            positions[frame].astype(float)[order],
            None if box is None else (np.diag(box) if box.ndim == 1 else box).astype(float),
            unit or "angstrom",
            unit_is_guess=unit is None,
            namings=() if kinds is None else (_names(kinds.ravel()[order]),),
            images=None if flags is None else flags.astype(np.int64)[order],
        )
        yield sites, (frame + 1) / len(positions)


class _Element:
    """An H5MD element: a dataset that holds for all frames, or a group with a `value` for each."""

    def __init__(self, group: h5py.Group, name: str, frames: int) -> None:
        found = group.get(name)
        self.data = found["value"] if isinstance(found, h5py.Group) else found
        self.follows = None if found is None else isinstance(found, h5py.Group)
        if self.follows and len(self.data) < frames:
            self.follows = None

    def at(self, frame: int) -> np.ndarray | None:
        if self.follows is None:
            return None
        return self.data[frame] if self.follows else self.data[()]


def _unit(data: h5py.Dataset) -> str | None:
    unit = data.attrs.get("unit", "")
    word = unit.decode(errors="replace") if isinstance(unit, bytes) else str(unit)
    return "angstrom" if word.lower() in ("a", "å", "angstrom") else word or None


def _names(species: np.ndarray) -> Names:
    return (species.astype(int) if species.dtype.kind == "f" else species).astype(str)
