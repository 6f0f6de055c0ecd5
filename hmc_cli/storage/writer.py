"""Write a run file. Nothing counts until `commit`, so the file always holds one whole checkpoint."""

import os
import uuid
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict
from typing import Any, NamedTuple, Self

import h5py
import numpy as np
from numpy.typing import NDArray

from hmc_cli.model.learned_bias import LearnedBias
from hmc_cli.model.parameters import Dimension, Integers, Parameters
from hmc_cli.model.records import HISTOGRAM_EDGES, HISTOGRAM_KINDS, MOTIONS, recorded_columns
from hmc_cli.model.run_info import RunInfo
from hmc_cli.model.targets import Until
from hmc_cli.storage import biases, checksums, frames, layout, migration, until
from hmc_cli.storage.frames import Frame
from hmc_cli.storage.journal import Transaction
from hmc_cli.storage.layout import Progress, Status

Arrays = dict[str, NDArray[Any]]

_CHUNK_ROWS = (1 << 10, 1 << 13)  # Small runs make small files, and long ones few chunks.
_METADATA_CACHE_BYTES = 1 << 18


class ChainState(NamedTuple):
    """What a commit replaces, as opposed to the rows and frames that it adds. In reduced units."""

    checkpoint: Arrays
    histograms: Integers
    tuned: dict[str, tuple[float, Dimension]]
    frame: Frame
    bias: LearnedBias | None = None


class RunWriter:
    """Writes to a descriptor that the caller has locked. Closing discards what is not committed."""

    def __init__(self, descriptor: int, parameters: Parameters, frames_every: int | None, new: bool) -> None:
        self._parameters = parameters
        self.frames_every = frames_every
        self._descriptor = descriptor
        self._open("w" if new else "r+")
        if not new:
            migration.upgrade(self._file, frames_every)
            self._sums = checksums.RunningSums(self._file)

    def lay_out(self, start: dict[str, Any] | None, files: Mapping[str, bytes] | None = None) -> None:
        """Create the groups of a new file, with its start structure and the files of its potential."""
        file = self._file
        file[layout.COMMITS] = 0
        file.attrs.update(
            format=layout.FORMAT,
            format_version=layout.FORMAT_VERSION,
            identity=uuid.uuid4().hex,
            seed=self._parameters.seed,
        )
        file[layout.SPEC] = ""
        for name in (layout.INFO, layout.PROGRESS, layout.SESSIONS, layout.TUNED, layout.CHECKPOINT):
            file.create_group(name)
        if start is not None:
            layout.write_fields(file.create_group(layout.START), start)
        if files:
            layout.write_bytes(file.create_group(layout.FILES), files)

        file.create_group(layout.MOVES)
        histograms = file.create_group(layout.HISTOGRAMS)
        histograms.attrs["motions"] = list(MOTIONS)
        histograms["edges"] = HISTOGRAM_EDGES
        histograms["edges"].attrs["description"] = "Momentum component over sqrt(m k T2)"
        frames.create(file, self._parameters, self.frames_every)

    def add_columns(self, progress: Progress) -> None:
        """Create the columns that the file lacks. They are blank for the moves that it already holds."""
        moves = self._file[layout.MOVES]
        rows = int(np.clip(1 << (progress.planned_moves // 16).bit_length(), *_CHUNK_ROWS))
        for column in recorded_columns(self._parameters):
            if column.name in moves:
                continue
            filling = {"fillvalue": column.blank} if progress.moves else {"fill_time": "never"}
            shape, chunk = column.shape, rows // 16 if column.shape else rows
            growing = {"maxshape": (None, *shape), "chunks": (chunk, *shape)}
            data = moves.create_dataset(
                column.name, (progress.moves, *shape), column.dtype, **growing, **filling
            )
            data.attrs["description"] = column.description
            self._set_unit(data, column.dimension)
        self._sums = checksums.RunningSums(self._file)  # The new columns need theirs.

    def describe(self, spec_toml: str, info: RunInfo) -> None:
        if self._file[layout.SPEC].asstr()[()] != spec_toml:
            self._file[layout.SPEC][()] = spec_toml
        layout.write_fields(self._file[layout.INFO], asdict(info))

    def keep_sources(self, key: str, sources: dict[str, bytes]) -> None:
        """A copy of the code that this key of the spec names, for the user to read. hmc never runs it."""
        name = f"{layout.CODE}/{key}"
        if name in self._file:
            del self._file[name]
        layout.write_bytes(self._file.create_group(name), sources)

    def begin_session(self, provenance: dict[str, Any]) -> None:
        sessions = self._file[layout.SESSIONS]
        layout.write_attributes(sessions.create_group(str(len(sessions) + 1)), provenance)

    def note_pace(self, seconds_per_move: float) -> None:
        sessions = self._file[layout.SESSIONS]
        layout.write_attributes(sessions[str(len(sessions))], {layout.PACE: seconds_per_move})

    def note_until(self, record: Until | None) -> None:
        until.write(self._file, record)

    def append(self, rows: Arrays, new_frames: list[Frame]) -> None:
        """Add a block. Its arrays are scaled in place."""
        units = self._parameters.units
        for column in recorded_columns(self._parameters):
            values = rows[column.name]
            if (factor := units.reported(column.dimension)[0]) != 1.0:
                with np.errstate(over="ignore"):  # A proposal that blew up may be near the largest float.
                    values *= factor
            if column.name not in self._columns:
                self._columns[column.name] = self._file[layout.MOVES][column.name].id
            _extend(self._columns[column.name], values)
            self._sums.add(f"/{layout.MOVES}/{column.name}", values.astype(column.dtype, copy=False))
        if new_frames:
            self._write_frames(new_frames)
        self._transaction.check()

    @property
    def identity(self) -> str:
        return self._file.attrs["identity"]

    @property
    def has_doubled(self) -> bool:
        """Whether half of the file is not yet committed."""
        return self._transaction.has_doubled

    def commit(self, progress: Progress, state: ChainState) -> None:
        """Make everything so far permanent."""
        self._store(state)
        self._sums.mark(commit=int(self._file[layout.COMMITS][()]) + 1)
        checksums.seal(self._file, progress)
        self._commit(asdict(progress))

    def touch(self) -> None:
        """Show that the writer is alive, to those who cannot see its lock."""
        with suppress(OSError):
            os.utime(self._descriptor)

    def roll_back(self, status: Status, message: str) -> None:
        """Return to the last commit, and record why the run ends there."""
        self.close()
        self._open("r+")
        self._commit({"status": status, "message": message})

    def close(self) -> None:
        self._transaction.abandon()
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _open(self, mode: str) -> None:
        self._transaction = Transaction(self._descriptor)
        self._columns: dict[str, h5py.h5d.DatasetID] = {}
        # The 1.8 format has checksums but no "open for writing" flag, which a kill would leave set.
        # Without a chunk cache, rows go from their array straight to the file.
        self._file = h5py.File(self._transaction, mode, libver=("v108", "v108"), rdcc_nbytes=0)
        # Left to itself, this cache grows with the chunk index, whose nodes are far larger in memory.
        cache = self._file.id.get_mdc_config()
        cache.set_initial_size = True
        cache.min_size = cache.initial_size = cache.max_size = _METADATA_CACHE_BYTES
        self._file.id.set_mdc_config(cache)

    def _commit(self, progress: dict[str, Any]) -> None:
        layout.write_attributes(self._file[layout.PROGRESS], progress)
        self._file[layout.COMMITS][()] += 1
        self._file.flush()
        self._transaction.commit()

    def _store(self, state: ChainState) -> None:
        file, units = self._file, self._parameters.units
        for name, values in state.checkpoint.items():
            _put(file[layout.CHECKPOINT], name, values)
        for kind, counts in zip(HISTOGRAM_KINDS, state.histograms, strict=True):
            _put(file[layout.HISTOGRAMS], kind, counts)
        for name, (value, dimension) in state.tuned.items():
            if name not in file[layout.TUNED]:
                reported = value if dimension == "none" else value * units.reported(dimension)[0]
                self._set_unit(file[layout.TUNED].create_dataset(name, data=reported), dimension)
        if state.bias and layout.BIAS not in file:
            biases.write(file, state.bias, self._parameters)
        self._write_frames([state.frame])

    def _write_frames(self, new_frames: list[Frame]) -> None:
        settled = frames.write(self._file, new_frames, self.frames_every, self._parameters.units)
        for name, pieces in settled.items():
            for rows in pieces:
                self._sums.add(name, rows)

    def _set_unit(self, data: h5py.Dataset, dimension: Dimension) -> None:
        if unit := self._parameters.units.reported(dimension)[1]:
            data.attrs["unit"] = unit


def _extend(column: h5py.h5d.DatasetID, values: NDArray[Any]) -> None:
    """Through h5py's low-level interface, since its slicing would cost as much as an oscillator's moves."""
    end, *rest = column.shape
    column.set_extent((end + len(values), *rest))
    target = column.get_space()
    target.select_hyperslab((end, *(0 for _ in rest)), (1,) * values.ndim, block=values.shape)
    column.write(h5py.h5s.create_simple(values.shape), target, np.ascontiguousarray(values))


def _put(group: h5py.Group, name: str, values: NDArray[Any]) -> None:
    if name not in group:
        group[name] = values
    elif values.size:
        group[name][...] = values
