"""Where things are in a run file, declared once for the writer and the reader. See docs/file-format.md."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import h5py
import numpy as np

from hmc_cli.model.parameters import Floats, Integers

FORMAT = "hmc-run"
FORMAT_VERSION = 2
SUFFIX = ".h5"
WORK_SUFFIX = ".work"  # Of the folder beside a run file, in which its calculator works.

COMMITS = "commits"  # Created first, so that it lies in the page that the journal watches.
SPEC = "spec"
INFO = "info"
PROGRESS = "progress"
SESSIONS = "sessions"
PACE = "seconds_per_move"  # An attribute of a session.
MOVES = "moves"
HISTOGRAMS = "velocity_histograms"
TUNED = "tuned"
BIAS = "bias"
UNTIL = "until"
START = "start"
CODE = "code"
FILES = "files"
CHECKPOINT = "checkpoint"
FRAMES = "particles/trajectory"

_WORTH_PACKING = 1 << 12  # Bytes. A compressed dataset needs an index of about half this size.

# What h5py raises for a file whose structure is broken.
DAMAGE = (OSError, KeyError, ValueError, TypeError, RuntimeError, AttributeError, IndexError, SystemError)

Status = Literal["running", "stopped", "done", "failed"]


@dataclass(frozen=True)
class Progress:
    """How far a run is. Each field is an attribute of /progress."""

    status: Status
    moves: int
    planned_moves: int  # `run.moves`, or as many as it took to meet `run.until`.
    warmup_done: int
    planned_warmup: int
    message: str = ""  # Why it failed.
    dead_end: bool = False  # Going on would bias the sample, so a resume is refused.
    learning: bool = False  # A bias, which takes as long as it needs.

    @property
    def position(self) -> str:
        if self.learning:
            return f"while learning its bias, at move {self.warmup_done:,}"
        if self.moves or self.warmup_done >= self.planned_warmup:
            return f"at move {self.moves:,} of {self.planned_moves:,}"
        return f"in warm-up, at move {self.warmup_done:,} of {self.planned_warmup:,}"


@dataclass(frozen=True, eq=False)
class Configuration:
    """One frame, in nm and ps if `physical` and in reduced units if not."""

    positions: Floats  # (sites, dimensions); unwrapped, unless among a run's `wrapped_frames`.
    box: Floats | None  # None for the harmonic well, whose `species` are empty too.
    species: tuple[str, ...]
    site_species: Integers
    masses: Floats  # Of each species.
    molecule_ids: Integers  # Of each site, counted from 1; 0 for a free atom.
    physical: bool
    move: int
    time: float
    charges: Floats | None = None  # Of each species; in elementary charges if `physical`.

    def reordered(self, sites: Integers) -> "Configuration":
        return replace(
            self,
            positions=self.positions[sites],
            site_species=self.site_species[sites],
            molecule_ids=self.molecule_ids[sites],
        )


def datasets(group: h5py.Group) -> dict[str, h5py.Dataset]:
    """Those at any depth, by their paths from `group`."""
    found: dict[str, h5py.Dataset] = {}
    for name in group:
        member = group[name]
        if isinstance(member, h5py.Group):
            found |= {f"{name}/{path}": data for path, data in datasets(member).items()}
        else:
            found[name] = member
    return found


def read_attributes(group: h5py.Group) -> dict[str, Any]:
    """A group's scalar attributes as Python values."""
    return {name: value if isinstance(value, str) else value.item() for name, value in group.attrs.items()}


def write_attributes(group: h5py.Group, values: dict[str, Any]) -> None:
    """Write only what changed, and in place, since HDF5 does not reuse all the space that it frees."""
    for name, value in values.items():
        if isinstance(value, str):  # HDF5 strings hold neither NUL nor the surrogates of undecodable names.
            value = value.replace("\0", "").encode(errors="replace").decode()
        if name not in group.attrs:
            group.attrs[name] = value
        elif group.attrs[name] != value:
            group.attrs.modify(name, value)


def write_fields(group: h5py.Group, fields: dict[str, Any]) -> None:
    """Store any plain record: arrays as datasets, and everything else as attributes holding JSON."""
    for name, value in fields.items():
        if hasattr(value, "shape") and value.shape:
            group[name] = value
        else:
            write_attributes(group, {name: json.dumps(value)})


def read_fields(group: h5py.Group) -> dict[str, Any]:
    values = {name: json.loads(text) for name, text in group.attrs.items()}
    tupled = {name: tuple(value) if isinstance(value, list) else value for name, value in values.items()}
    return tupled | {name: dataset[()] for name, dataset in group.items()}


def write_bytes(
    group: h5py.Group, contents: Mapping[str, bytes], written: dict[bytes, h5py.Dataset] | None = None
) -> None:
    """The contents of files, compressed. Equal ones share a dataset, also with those `written` earlier."""
    written = {} if written is None else written
    for name, content in contents.items():
        if content in written:
            group[name] = written[content]
        else:
            packing = "gzip" if len(content) > _WORTH_PACKING else None
            data = np.frombuffer(content, np.uint8)
            written[content] = group.create_dataset(name, data=data, compression=packing)


def read_bytes(group: h5py.Group) -> dict[str, bytes]:
    return {name: data[...].tobytes() for name, data in datasets(group).items()}
