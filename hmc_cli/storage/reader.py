"""Read a run file, whether it is finished, killed or still being written."""

import os
import re
import stat
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import h5py
import numpy as np
from numpy.typing import NDArray

from hmc_cli.errors import InputError
from hmc_cli.interrupts import keeping_interrupts
from hmc_cli.model.learned_bias import LearnedBias
from hmc_cli.model.parameters import Integers
from hmc_cli.model.records import HISTOGRAM_KINDS
from hmc_cli.model.run_info import RunInfo
from hmc_cli.model.targets import Until
from hmc_cli.storage import biases, checksums, frames, layout, until
from hmc_cli.storage.journal import Snapshot
from hmc_cli.storage.layout import Configuration, Progress

T = TypeVar("T")

COPY_AGAIN = "copy it again once its run has stopped"

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_ROWS_AT_ONCE = 1 << 20  # Few enough that a commit rarely overlaps the read.
_BYTES_AT_ONCE = 1 << 25
_ATTEMPTS = 200


@dataclass(frozen=True, eq=False)
class StoredRun:
    """A run as it was when opened. It holds no handle, so there is nothing to close.

    Of a torn file it shows only the moves and frames that are sound.
    """

    path: Path
    identity: str
    seed: int
    format_version: int
    info: RunInfo
    spec_toml: str
    progress: Progress
    session: dict[str, Any]  # Host, CPU, threads and versions of the latest writer.
    columns: tuple[str, ...]  # Paths from /moves.
    histograms: Integers  # (HISTOGRAM_KINDS, MOTIONS, bins)
    tuned: dict[str, tuple[float, str]]  # Value and unit as reported; empty until the warm-up ends.
    frame_count: int
    wrapped_frames: int  # So many, from the first on, were stored wrapped into the box.
    torn: bool  # Its parts are from different checkpoints, as in a slow copy of a live file.
    bias: LearnedBias | None = None  # In the reduced units of `info`, once it is learned.
    until: Until | None = None

    @property
    def moves(self) -> int:
        return self.progress.moves

    @property
    def planned_moves(self) -> int:
        return self.progress.planned_moves

    @property
    def complete(self) -> bool:
        return self.moves >= self.planned_moves

    def read(self, name: str, start: int = 0, stop: int | None = None) -> NDArray[Any]:
        """Rows of one column, in the file's units."""
        start, stop, _ = slice(start, stop).indices(self.moves)
        column = f"{layout.MOVES}/{name}"
        first = self._rows(column, start, min(stop, start + _ROWS_AT_ONCE))
        if stop - start <= _ROWS_AT_ONCE:
            return first
        rows = np.empty((stop - start, *first.shape[1:]), first.dtype)
        rows[:_ROWS_AT_ONCE] = first
        for low in range(start + _ROWS_AT_ONCE, stop, _ROWS_AT_ONCE):
            high = min(stop, low + _ROWS_AT_ONCE)
            rows[low - start : high - start] = self._rows(column, low, high)
        return rows

    def read_together(self, names: Iterable[str], start: int, stop: int) -> dict[str, NDArray[Any]]:
        """Up to about a million rows of several columns, for the cost of opening the file once."""
        rows = slice(min(start, self.moves), min(stop, self.moves))
        return self._read(lambda file: {name: file[layout.MOVES][name][rows] for name in names})

    def last_configuration(self) -> Configuration:
        if not self.frame_count:
            raise InputError(f"{self.path} is torn, and none of its frames is sound; {COPY_AGAIN}")
        last = slice(self.frame_count - 1, self.frame_count) if self.torn else slice(-1, None)
        return self._frames(last)[0]

    def configurations(self, selection: slice = slice(None)) -> Iterator[Configuration]:
        """The stored frames in order; the last is always the latest configuration."""
        chosen = range(self.frame_count)[selection]
        batch = max(1, 100_000 // len(self.last_configuration().positions))
        for index in range(0, len(chosen), batch):
            part = chosen[index : index + batch]
            yield from self._frames(slice(part.start, part.stop, part.step))

    def start(self) -> dict[str, Any] | None:
        """The fields of the structure that the run began from; None for a lattice."""
        return self._read(
            lambda file: layout.read_fields(file[layout.START]) if layout.START in file else None
        )

    def files(self) -> dict[str, bytes]:
        """Those of its potential, by the keys of the spec that name them."""
        return self._read(lambda file: layout.read_bytes(file[layout.FILES]) if layout.FILES in file else {})

    def checkpoint(self, prefix: str = "") -> dict[str, NDArray[Any]]:
        """Its arrays, or those whose names begin with `prefix`."""

        def look(file: h5py.File) -> dict[str, NDArray[Any]]:
            found = layout.datasets(file[layout.CHECKPOINT])
            return {name: data[...] for name, data in found.items() if name.startswith(prefix)}

        return self._read(look)

    def fault(self) -> str | None:
        """What is wrong with the file, if anything. Unless it is known to be torn, this reads all of it."""
        if self.torn:
            return (
                f"{self.path} is torn, as a copy made during the run can be; "
                f"its first {self.moves:,} moves and {self.frame_count:,} frames are sound"
            )
        if self._read(lambda file: file.id.get_filesize() < _BYTES_AT_ONCE and checksums.all_sound(file)):
            return None
        for name, (marks, step) in self._read(checksums.marked_series).items():
            sound = checksums.sound_length(marks, partial(self._rows, name), step)
            if sound < marks[-1].length:
                return (
                    f"{self.path} was edited, damaged or copied during the run: "
                    f"{name} fails its checksum somewhere after row {sound:,}"
                )
        return None

    def _rows(self, column: str, start: int, stop: int) -> NDArray[Any]:
        return self._read(lambda file: file[column][start : max(start, stop)])

    def _frames(self, selection: slice) -> list[Configuration]:
        return self._read(lambda file: frames.read(file, self.info.physical, selection))

    def _read(self, look: Callable[[h5py.File], T]) -> T:
        def look_at_same_run(file: h5py.File) -> T:
            if file.attrs.get("identity") != self.identity:
                raise InputError(
                    f"{self.path} was replaced by another run while it was being read; try again"
                )
            return look(file)

        return _read_consistently(self.path, look_at_same_run)


def open_run(path: str | os.PathLike[str]) -> StoredRun:
    """Raises InputError for a file that is missing, damaged, foreign or of a newer format."""
    return _read_consistently(Path(path), lambda file: _summarise(Path(path), file))


def find_runs(paths: Iterable[str | os.PathLike[str]]) -> list[Path]:
    """Files as given, and the run files under folders in natural order; each once."""
    found: dict[str, Path] = {}
    for path in map(Path, paths):
        files = _files_under(path) if os.path.isdir(path) else [path]
        for file in files:
            found.setdefault(os.path.realpath(file), file)
    return list(found.values())


def _files_under(folder: Path) -> list[Path]:
    files = []
    for parent, folders, names in os.walk(folder):
        working = {name.removesuffix(layout.SUFFIX) + layout.WORK_SUFFIX for name in names}
        folders[:] = [name for name in folders if not name.startswith(".") and name not in working]
        files += [Path(parent, n) for n in names if n.lower().endswith(layout.SUFFIX) and n[0] != "."]
    if not files:
        raise InputError(f"{folder} holds no run files (*{layout.SUFFIX})")
    return sorted(files, key=_natural_order)


def _natural_order(path: Path) -> list[str | float]:
    parts = re.split(r"([0-9]+(?:\.[0-9]+)?)", str(path))
    return [float(part) if index % 2 else part for index, part in enumerate(parts)]


@keeping_interrupts()  # h5py runs a finalizer for each object that it drops.
def _read_consistently(path: Path, look: Callable[[h5py.File], T]) -> T:
    """Call `look` on one committed state of the file, again if a commit overlaps it."""
    for _ in range(_ATTEMPTS):
        descriptor = _open_hdf5(path)
        try:
            snapshot = Snapshot(descriptor)
            try:
                with h5py.File(snapshot, "r", rdcc_nbytes=0) as file:
                    seen = look(file)
                if not snapshot.overtaken:  # `look` may have taken an overlap for damage.
                    return seen
            except Exception:
                if not snapshot.overtaken:
                    raise
        except layout.DAMAGE as error:
            if isinstance(error.__cause__, KeyboardInterrupt):  # h5py can turn it into a SystemError.
                raise error.__cause__ from None
            fault = "is truncated" if "truncated" in str(error) else f"is damaged ({error})"
            raise InputError(f"{path} {fault}; if it is a copy, {COPY_AGAIN}") from None
        finally:
            os.close(descriptor)
    raise InputError(f"{path} changes too fast to be read; try again when its writer has stopped")


def _open_hdf5(path: Path) -> int:
    try:
        descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if stat.S_ISREG(os.fstat(descriptor).st_mode) and os.pread(descriptor, len(_SIGNATURE), 0) == _SIGNATURE:
        return descriptor
    os.close(descriptor)
    raise InputError(f"{path} is not an HDF5 file, so not a run file written by `hmc run`")


def _summarise(path: Path, file: h5py.File) -> StoredRun:
    if str(file.attrs.get("format")) != layout.FORMAT:
        raise InputError(f"{path} is an HDF5 file, but not a run file written by `hmc run`")
    if (version := int(file.attrs["format_version"])) > layout.FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, newer than the version {layout.FORMAT_VERSION} "
            "that this hmc reads; upgrade hmc"
        )
    progress = _record(Progress, layout.read_attributes(file[layout.PROGRESS]))
    columns = layout.datasets(file[layout.MOVES])
    histograms = np.stack([file[layout.HISTOGRAMS][kind][()] for kind in HISTOGRAM_KINDS])
    frame_count = frames.count(file)
    broken = checksums.broken_seals(file, progress) if version > 1 else set()
    torn = bool(broken) or any(len(column) != progress.moves for column in columns.values())
    if torn:
        progress = replace(progress, moves=min(map(checksums.sound_rows, columns.values()), default=0))
        settled = min(map(checksums.sound_rows, frames.series(file)))
        if version == 1 or layout.FRAMES in broken or settled < frame_count - 1:
            frame_count = min(settled, frame_count - 1)
        if layout.HISTOGRAMS in broken:
            histograms[:] = 0
    sessions, info = file[layout.SESSIONS], _info(file)
    return StoredRun(
        path=path,
        identity=file.attrs["identity"],
        seed=int(file.attrs["seed"]),
        format_version=version,
        info=info,
        spec_toml=file[layout.SPEC].asstr()[()],
        progress=progress,
        session=layout.read_attributes(sessions[str(len(sessions))]),
        columns=tuple(columns),
        histograms=histograms,
        tuned={
            name: (data[()].item(), data.attrs.get("unit", "")) for name, data in file[layout.TUNED].items()
        },
        frame_count=frame_count,
        wrapped_frames=min(frames.wrapped_count(file), frame_count),
        torn=torn,
        bias=biases.read(file, info),
        until=until.read(file, progress.moves),
    )


def _info(file: h5py.File) -> RunInfo:
    values = layout.read_fields(file[layout.INFO])
    if "drawn_start" not in values:  # An older file says this only in its spec.
        values["drawn_start"] = bool(re.search(r"(?m)^crystal = ", file[layout.SPEC].asstr()[()]))
    return _record(RunInfo, values)


def _record(kind: Any, values: dict[str, Any]) -> Any:
    """Fill a dataclass, passing over fields that a later release added within this format version."""
    return kind(**{field.name: values[field.name] for field in fields(kind) if field.name in values})
