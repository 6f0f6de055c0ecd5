"""Configurations as an H5MD 1.1 trajectory.

Frame i holds the state after (i + 1) * frames_every moves. When the run stands between two such moves, one
more frame holds where it stands, and the next frame takes its place. The frames therefore do not depend on
where a run was stopped.
"""

from typing import Any, NamedTuple

import h5py
import numpy as np
from numpy.typing import NDArray

from hmc_cli import __version__
from hmc_cli.model.parameters import Floats, Fluid, Integers, Parameters, Units
from hmc_cli.storage.layout import FRAMES, Configuration

WRAPPED = "wrapped_frames"  # So many frames, from the first on, were stored without image counts.

_SERIES = ("position/step", "position/time", "position/value", "box/edges/value")
_CHUNK_BYTES = 1 << 14


class Frame(NamedTuple):
    """The state after `move` production moves, in reduced units."""

    move: int
    time: float
    sites: Floats
    box: Floats | None


def create(file: h5py.File, parameters: Parameters, every: int | None) -> None:
    system, units = parameters.system, parameters.units
    shape = system.sites, system.dimensions
    box_shape = system.cell.box.shape if system.periodic else None
    group = create_trajectory(file, shape, box_shape, physical=units.physical, many=bool(every))
    group.attrs[WRAPPED] = 0
    if system.periodic:
        _describe_sites(group, system, units)


def create_trajectory(
    file: h5py.File, shape: tuple[int, ...], box_shape: tuple[int, ...] | None, *, physical: bool, many: bool
) -> h5py.Group:
    """What H5MD asks for, with room for frames of (sites, dimensions) and any box."""
    h5md = file.create_group("h5md")
    h5md.attrs["version"] = np.array([1, 1], "int32")
    h5md.create_group("author").attrs["name"] = np.bytes_("unknown")
    h5md.create_group("creator").attrs.update(name=np.bytes_("hmc"), version=np.bytes_(__version__))

    group = file.create_group(FRAMES)
    box = group.create_group("box")
    box.attrs["dimension"] = np.int32(shape[1])
    box.attrs["boundary"] = np.array(["periodic" if box_shape else "none"] * shape[1], "S8")

    def add_series(name: str, row: tuple[int, ...], dtype: str, unit: str = "") -> None:
        rows = max(1, _CHUNK_BYTES // (8 * max(8, int(np.prod(row))))) if many else 1
        data = group.create_dataset(
            name, (0, *row), dtype, maxshape=(None, *row), chunks=(rows, *row), fill_time="never"
        )
        if unit and physical:  # MDAnalysis refuses a unit that it does not know, such as "reduced".
            data.attrs["unit"] = unit

    add_series("position/step", (), "int64")
    add_series("position/time", (), "float64", "ps")
    add_series("position/value", shape, "float64", "nm")
    if box_shape:
        add_series("box/edges/value", box_shape, "float64", "nm")
        group["box/edges/step"] = group["position/step"]
        group["box/edges/time"] = group["position/time"]
    return group


def _describe_sites(group: h5py.Group, fluid: Fluid, units: Units) -> None:
    masses = fluid.masses * units.reported("mass")[0]
    group["species"] = fluid.site_species.astype("int32")
    group["species"].attrs.update(names=list(fluid.species), masses=masses)
    group["mass"] = masses[fluid.site_species]
    if units.physical:
        group["mass"].attrs["unit"] = "g mol-1"
    if fluid.charges:
        # Rounded, so that a charge is as it was typed and not a last bit off.
        charges = np.array([float(f"{charge * units.charge:.15g}") for charge in fluid.charges])
        group["species"].attrs["charges"] = charges
        group["charge"] = charges[fluid.site_species]
        if units.physical:
            group["charge"].attrs["unit"] = "e"
    if fluid.molecules:
        owners = fluid.site_particles
        molecules = fluid.particles - len(fluid.atom_species)
        group["molecule"] = np.where(owners < molecules, owners + 1, 0).astype("int32")


def series(file: h5py.File) -> list[h5py.Dataset]:
    """The datasets that have a row for each frame."""
    group = file[FRAMES]
    return [group[name] for name in _SERIES if name in group]


def write(
    file: h5py.File, frames: list[Frame], every: int | None, units: Units
) -> dict[str, list[NDArray[Any]]]:
    """Store consecutive frames. Returns, by dataset, the rows that can no longer give way to another."""
    first = max(frames[0].move - 1, 0) // every if every else 0
    length = units.reported("length")[0]
    values = {
        "position/step": np.array([frame.move for frame in frames]),
        "position/time": np.array([frame.time for frame in frames]) * units.reported("time")[0],
        "position/value": np.array([frame.sites for frame in frames]),
    }
    values["position/value"] *= length
    if frames[0].box is not None:
        values["box/edges/value"] = np.array([frame.box for frame in frames]) * length
    settled = {}
    for name, rows in values.items():
        data = file[FRAMES][name]
        settled[data.name] = [data[max(len(data) - 1, 0) : first], rows[:-1]]
        data.resize(first + len(frames), axis=0)
        data[first:] = rows
    return settled


def reorders(file_order: Integers | None) -> bool:
    """Whether frames list the sites otherwise than a start file, in which they have these indices."""
    if file_order is None:
        return False
    return bool((np.diff(file_order[file_order >= 0]) < 0).any())  # A site that the file lacks has -1.


def count(file: h5py.File) -> int:
    return len(file[FRAMES]["position/step"])


def wrapped_count(file: h5py.File) -> int:
    group = file[FRAMES]
    if WRAPPED in group.attrs:
        return int(group.attrs[WRAPPED])
    return count(file) if "box/edges" in group else 0  # Format version 1 wrapped them all.


def read(file: h5py.File, physical: bool, selection: slice) -> list[Configuration]:
    group = file[FRAMES]
    positions, moves, times = (group["position"][name][selection] for name in ("value", "step", "time"))
    nothing: Integers = np.zeros(positions.shape[1], np.int64)
    periodic = "species" in group
    boxes = group["box/edges/value"][selection] if periodic else [None] * len(moves)
    species = tuple(group["species"].attrs["names"]) if periodic else ()
    site_species = group["species"][()].astype(np.int64) if periodic else nothing
    masses = group["species"].attrs["masses"] if periodic else np.zeros(0)
    charges = group["species"].attrs.get("charges") if periodic else None
    molecule_ids = group["molecule"][()].astype(np.int64) if "molecule" in group else nothing
    return [
        Configuration(
            sites, box, species, site_species, masses, molecule_ids, physical, int(move), float(time), charges
        )
        for sites, box, move, time in zip(positions, boxes, moves, times, strict=True)
    ]
