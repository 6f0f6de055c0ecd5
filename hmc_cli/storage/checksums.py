"""Checksums that tell a whole file from a torn one, whose parts were copied at different commits.

What a commit replaces has a *seal*: a CRC-32 of its content and of the run's position. What only grows, a
column or the frames before the last, has *marks*: its length and the sum of its words at several commits, so
that a torn file's sound rows can be found. A plain sum shows rows that were not yet written, and unlike a CRC
it keeps up with an oscillator.
"""

import math
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import h5py
import numpy as np
from numpy.typing import NDArray

from hmc_cli.errors import InputError
from hmc_cli.storage import frames, layout
from hmc_cli.storage.layout import Progress

_SEAL = "checksum"
_SEALED = (layout.CHECKPOINT, layout.HISTOGRAMS, layout.FRAMES)
_MARKS = "checksums"
_SLOTS = 16
_WORDS_AT_ONCE = 1 << 20

Rows = NDArray[Any]


class Mark(NamedTuple):
    length: int
    total: int

    def after(self, rows: Rows) -> "Mark":
        words = np.ascontiguousarray(rows).view(f"u{rows.itemsize}")
        return Mark(self.length + len(rows), (self.total + int(words.sum(dtype=np.uint64))) % 2**64)


def seal(file: h5py.File, progress: Progress) -> None:
    for group in _SEALED:
        layout.write_attributes(file[group], {_SEAL: _crc(file, group, progress)})


def broken_seals(file: h5py.File, progress: Progress) -> set[str]:
    """The groups that do not hold what they held at `progress`."""
    broken = set(_SEALED)
    for group in _SEALED:
        with suppress(*layout.DAMAGE):
            if file[group].attrs[_SEAL] == _crc(file, group, progress):
                broken.remove(group)
    return broken


def _crc(file: h5py.File, group: str, progress: Progress) -> int:
    if group == layout.FRAMES:
        arrays = (array for data in frames.series(file) for array in (np.int64(len(data)), data[-1]))
    else:
        arrays = (data[...] for _, data in sorted(layout.datasets(file[group]).items()))
    crc = zlib.crc32(f"{progress.warmup_done} {progress.moves}".encode())
    for array in arrays:
        crc = zlib.crc32(array.tobytes(), crc)
    return crc


class RunningSums:
    """The writer's side of the marks. A series that has none yet is summed from its first row."""

    def __init__(self, file: h5py.File) -> None:
        self._series: dict[str, h5py.Dataset] = {}
        self._slots: dict[str, NDArray[np.uint64]] = {}
        self._latest: dict[str, Mark] = {}
        for data, length in _growing(file):
            if _MARKS not in data.attrs:
                mark = _advance(Mark(0, 0), length, _reader(data), _step(data))
                data.attrs[_MARKS] = np.array([mark] * _SLOTS, np.uint64)
            self._series[data.name] = data
            self._slots[data.name] = data.attrs[_MARKS]
            self._latest[data.name] = _marks(data)[-1]

    def add(self, name: str, rows: Rows) -> None:
        self._latest[name] = self._latest[name].after(rows)

    def mark(self, commit: int) -> None:
        """Slot k is rewritten at the odd multiples of 2^k, so a few slots reach far back."""
        slot = math.gcd(commit, 2 ** (_SLOTS - 1)).bit_length() - 1
        for name, slots in self._slots.items():
            if Mark(*slots[slot].tolist()) != self._latest[name]:
                slots[slot] = np.array(self._latest[name], np.uint64)
                self._series[name].attrs.modify(_MARKS, slots)


def marked_series(file: h5py.File) -> dict[str, tuple[list[Mark], int]]:
    """By path, the marks of each series that has any, and how many of its rows to read at once."""
    return {data.name: (_marks(data), _step(data)) for data, _ in _growing(file) if _MARKS in data.attrs}


def all_sound(file: h5py.File) -> bool:
    """Whether every series agrees with its last mark."""
    with suppress(*layout.DAMAGE):
        lasts = [(data, _marks(data)[-1]) for data, _ in _growing(file) if _MARKS in data.attrs]
        return all(Mark(0, 0).after(data[: last.length]) == last for data, last in lasts)
    return False


def sound_length(marks: list[Mark], read: Callable[[int, int], Rows], step: int) -> int:
    """The length at the last of the marks that the rows agree with."""
    sound = Mark(0, 0)
    with suppress(InputError, *layout.DAMAGE):
        for mark in marks:
            if _advance(sound, mark.length, read, step) != mark:
                break
            sound = mark
    return sound.length


def sound_rows(data: h5py.Dataset) -> int:
    """Format version 1 has no marks. A copy takes a length before its rows, so there the length must do."""
    return sound_length(_marks(data), _reader(data), _step(data)) if _MARKS in data.attrs else len(data)


def _growing(file: h5py.File) -> Iterator[tuple[h5py.Dataset, int]]:
    """Each series, and how many of its rows are final."""
    for column in layout.datasets(file[layout.MOVES]).values():
        yield column, len(column)
    for data in frames.series(file):
        yield data, max(len(data) - 1, 0)


def _advance(mark: Mark, length: int, read: Callable[[int, int], Rows], step: int) -> Mark:
    for start in range(mark.length, length, step):
        mark = mark.after(read(start, min(start + step, length)))
    return mark


def _marks(data: h5py.Dataset) -> list[Mark]:
    return sorted(Mark(*row) for row in data.attrs[_MARKS].tolist())


def _reader(data: h5py.Dataset) -> Callable[[int, int], Rows]:
    return lambda start, stop: data[start:stop]


def _step(data: h5py.Dataset) -> int:
    return max(1, _WORDS_AT_ONCE // math.prod(data.shape[1:]))
