"""Configurations as an H5MD 1.1 trajectory.

Frame i holds the state after (i + 1) * frames_every moves. When the run stands between two such moves, one
more frame holds where it stands, and the next frame takes its place. The frames therefore do not depend on
where a run was stopped.
"""

from typing import NamedTuple

import h5py
import numpy as np

from hmc_cli import __version__
from hmc_cli.parameters import Floats, Fluid, Integers, Parameters, Units
from hmc_cli.storage.layout import FRAMES, Configuration

_CHUNK_BYTES = 1 << 14


class Frame(NamedTuple):
    """The state after `move` production moves, in reduced units."""

    move: int
    time: float
    sites: Floats
    box: Floats | None


def create(file: h5py.File, parameters: Parameters, every: int | None) -> None:
    h5md = file.create_group("h5md")
    h5md.attrs["version"] = np.array([1, 1], "int32")
    h5md.create_group("author").attrs["name"] = np.bytes_("unknown")
    h5md.create_group("creator").attrs.update(name=np.bytes_("hmc"), version=np.bytes_(__version__))

    system, units = parameters.system, parameters.units
    shape = system.sites, system.dimensions
    group = file.create_group(FRAMES)
    box = group.create_group("box")
    box.attrs["dimension"] = np.int32(shape[1])
    box.attrs["boundary"] = np.array(["periodic" if system.periodic else "none"] * shape[1], "S8")

    def series(name: str, row: tuple[int, ...], dtype: str, unit: str = "") -> None:
        rows = max(1, _CHUNK_BYTES // (8 * max(8, int(np.prod(row))))) if every else 1
        data = group.create_dataset(
            name, (0, *row), dtype, maxshape=(None, *row), chunks=(rows, *row), fill_time="never"
        )
        if unit and units.physical:  # MDAnalysis refuses a unit that it does not know, such as "reduced".
            data.attrs["unit"] = unit

    series("position/step", (), "int64")
    series("position/time", (), "float64", "ps")
    series("position/value", shape, "float64", "nm")
    if system.periodic:
        series("box/edges/value", (3,), "float64", "nm")
        group["box/edges/step"] = group["position/step"]
        group["box/edges/time"] = group["position/time"]
        _describe_sites(group, system, units)


def _describe_sites(group: h5py.Group, fluid: Fluid, units: Units) -> None:
    masses = fluid.masses * units.reported("mass")[0]
    group["species"] = fluid.site_species.astype("int32")
    group["species"].attrs.update(names=list(fluid.species), masses=masses)
    group["mass"] = masses[fluid.site_species]
    if units.physical:
        group["mass"].attrs["unit"] = "g mol-1"
    if fluid.molecules:
        owners = fluid.site_particles
        molecules = fluid.particles - len(fluid.atom_species)
        group["molecule"] = np.where(owners < molecules, owners + 1, 0).astype("int32")


def write(file: h5py.File, frames: list[Frame], every: int | None, units: Units) -> None:
    """Store consecutive frames."""
    first = max(frames[0].move - 1, 0) // every if every else 0
    length = units.reported("length")[0]
    series = {
        "position/step": np.array([frame.move for frame in frames]),
        "position/time": np.array([frame.time for frame in frames]) * units.reported("time")[0],
        "position/value": np.array([frame.sites for frame in frames]),
    }
    series["position/value"] *= length
    if frames[0].box is not None:
        series["box/edges/value"] = np.array([frame.box for frame in frames]) * length
    for name, rows in series.items():
        data = file[FRAMES][name]
        data.resize(first + len(frames), axis=0)
        data[first:] = rows


def count(file: h5py.File) -> int:
    return len(file[FRAMES]["position/step"])


def read(file: h5py.File, physical: bool, selection: slice) -> list[Configuration]:
    group = file[FRAMES]
    positions, moves, times = (group["position"][name][selection] for name in ("value", "step", "time"))
    nothing: Integers = np.zeros(positions.shape[1], np.int64)
    periodic = "species" in group
    boxes = group["box/edges/value"][selection] if periodic else [None] * len(moves)
    species = tuple(group["species"].attrs["names"]) if periodic else ()
    site_species = group["species"][()].astype(np.int64) if periodic else nothing
    masses = group["species"].attrs["masses"] if periodic else np.zeros(0)
    molecule_ids = group["molecule"][()].astype(np.int64) if "molecule" in group else nothing
    return [
        Configuration(
            sites, box, species, site_species, masses, molecule_ids, physical, int(move), float(time)
        )
        for sites, box, move, time in zip(positions, boxes, moves, times, strict=True)
    ]
