"""File objects for h5py that turn each checkpoint into one transaction.

HDF5 updates its indices in place, so a kill or a full disk between two of its writes can ruin a file. Here
it never touches what is committed. New bytes go past the committed end, where HDF5 readers do not look, and
changes to old bytes wait in memory. A commit appends those changes as a checksummed journal, syncs, copies
them into place, syncs again and cuts the journal off. Whoever finds a whole journal applies it.

    | committed | new bytes | offset, page | offset, page | ... | pages, size, CRC-32, magic |
"""

import errno
import io
import os
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

PAGE = 16384
_MAGIC = b"hmc-redo"
_OFFSET = struct.Struct("<Q")
_TRAILER = struct.Struct("<QQI8s")
_WRITE_BACK_BYTES = 8 << 20

Pages = dict[int, bytearray]  # By offset in the file.


class Overtaken(Exception):
    """Another process committed to the file while this one was using it."""


class _PagedFile(io.RawIOBase):
    """The bytes on disk, with some pages replaced by those in memory.

    Every commit must change the first page, and applies that page first. So while it reads the same, no
    other page has changed either.
    """

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._position = 0
        self._first_page = os.pread(descriptor, PAGE, 0)
        self._pages, self._size = _read_journal(descriptor)

    @property
    def overtaken(self) -> bool:
        return os.pread(self._descriptor, len(self._first_page), 0) != self._first_page

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        self._read_disk(view, self._position)
        if self._pages:
            for page, inside, part in _by_page(self._position, len(view)):
                if page in self._pages:
                    view[part] = self._pages[page][inside]
        self._position += len(view)
        return len(view)

    def _read_disk(self, view: memoryview, offset: int) -> None:
        while view and (count := os.preadv(self._descriptor, [view], offset)):
            view, offset = view[count:], offset + count
        view[:] = bytes(len(view))


class Snapshot(_PagedFile):
    """The file as of its latest commit. It raises Overtaken rather than show HDF5 a mixture of two."""

    def readinto(self, buffer: Any) -> int:
        count = super().readinto(buffer)
        if self.overtaken:
            raise Overtaken
        return count


class Transaction(_PagedFile):
    """A writable file whose changes count only at `commit`, which is also where I/O errors surface."""

    def __init__(self, descriptor: int) -> None:
        super().__init__(descriptor)
        self._error: Exception | None = None
        self._committed = self._size
        self._unsynced = 0
        if self._pages:
            self._apply()

    def write(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        start, self._position = self._position, self._position + len(view)
        self._size = max(self._size, self._position)
        # The last committed page is held whole, so that a page is either in memory or on disk.
        boundary = -(-self._committed // PAGE) * PAGE
        old = min(max(boundary - start, 0), len(view))
        if old:
            self._hold(view[:old], start)
        if old < len(view) and not self._write_through(view[old:], start + old):
            self._hold(view[old:], start + old)
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        self._size = self._position if size is None else size
        return self._size

    @property
    def has_doubled(self) -> bool:
        return self._size >= 2 * self._committed

    def check(self) -> None:
        """Raise the error that will make the commit fail, if it has happened already."""
        if self._error is not None:
            raise self._error

    def commit(self) -> None:
        self.check()
        if self.overtaken:
            raise Overtaken
        try:
            if self._size > self._committed:
                _reserve(self._descriptor, self._committed, self._size - self._committed)
            self._write_journal()
        except OSError as error:
            self._error = error
            raise
        self._committed = self._size  # From here on the journal must survive a failure.
        try:
            self._apply()
        except OSError:
            self._committed = os.fstat(self._descriptor).st_size
            raise

    def abandon(self) -> None:
        """Give back the space written since the last commit, and write nothing more."""
        self._error = self._error or OSError(errno.EBADF, "the transaction was abandoned")
        with suppress(OSError):
            if not self.overtaken and os.fstat(self._descriptor).st_size > self._committed:
                os.ftruncate(self._descriptor, self._committed)

    def _hold(self, view: memoryview, offset: int) -> None:
        for page, inside, part in _by_page(offset, len(view)):
            if page not in self._pages:
                self._pages[page] = bytearray(PAGE)
                if inside != slice(0, PAGE):
                    self._read_disk(memoryview(self._pages[page]), page)
            self._pages[page][inside] = view[part]

    def _write_through(self, view: memoryview, offset: int) -> bool:
        if self._error is None and self.overtaken:
            self._error = Overtaken()
        if self._error is not None:
            return False
        try:
            _write_all(self._descriptor, view, offset)
        except OSError as error:
            self._error = error
            return False
        self._unsynced += len(view)
        if self._unsynced > _WRITE_BACK_BYTES and hasattr(os, "posix_fadvise"):
            # This starts the disk writing in the background, which leaves the commit little to wait for.
            self._unsynced = 0
            with suppress(OSError):
                os.posix_fadvise(self._descriptor, self._committed, 0, os.POSIX_FADV_DONTNEED)
        return True

    def _write_journal(self) -> None:
        # The journal vouches for the new bytes, so they must be on the disk before it can be.
        os.fsync(self._descriptor)
        offset = max(self._size, os.fstat(self._descriptor).st_size)
        checksum = zlib.crc32(_OFFSET.pack(self._size))
        for page, content in self._pages.items():
            entry = _OFFSET.pack(page) + content
            checksum = zlib.crc32(entry, checksum)
            _write_all(self._descriptor, memoryview(entry), offset)
            offset += len(entry)
        trailer = _TRAILER.pack(len(self._pages), self._size, checksum, _MAGIC)
        _write_all(self._descriptor, memoryview(trailer), offset)
        os.fsync(self._descriptor)

    def _apply(self) -> None:
        for page in sorted(self._pages):
            _write_all(self._descriptor, memoryview(self._pages[page])[: max(self._size - page, 0)], page)
        os.fsync(self._descriptor)
        os.ftruncate(self._descriptor, self._size)
        self._pages = {}
        self._first_page = os.pread(self._descriptor, PAGE, 0)


def _by_page(offset: int, length: int) -> Iterator[tuple[int, slice, slice]]:
    """For each page that a range touches: its offset, the part of the page, and the part of the range."""
    end = offset + length
    for page in range(offset - offset % PAGE, end if length else 0, PAGE):
        low, high = max(offset, page), min(end, page + PAGE)
        yield page, slice(low - page, high - page), slice(low - offset, high - offset)


def _read_journal(descriptor: int) -> tuple[Pages, int]:
    """The pages of a whole journal and the size that it commits; else no pages and the size on disk."""
    size = os.fstat(descriptor).st_size
    trailer = os.pread(descriptor, _TRAILER.size, max(size - _TRAILER.size, 0))
    if len(trailer) < _TRAILER.size or not trailer.endswith(_MAGIC):
        return {}, size
    count, committed, expected, _ = _TRAILER.unpack(trailer)
    end, step = size - _TRAILER.size, _OFFSET.size + PAGE
    if count * step > end:
        return {}, size
    pages, checksum = {}, zlib.crc32(_OFFSET.pack(committed))
    for offset in range(end - count * step, end, step):
        entry = os.pread(descriptor, step, offset)
        checksum = zlib.crc32(entry, checksum)
        pages[int.from_bytes(entry[: _OFFSET.size], "little")] = bytearray(entry[_OFFSET.size :])
    return (pages, committed) if checksum == expected else ({}, size)


def _write_all(descriptor: int, view: memoryview, offset: int) -> None:
    while view:
        count = os.pwrite(descriptor, view, offset)
        view, offset = view[count:], offset + count


def _reserve(descriptor: int, offset: int, length: int) -> None:
    """Allocate the holes that half-filled chunks leave, so that no later commit runs out of space in one."""
    if hasattr(os, "posix_fallocate"):
        try:
            os.posix_fallocate(descriptor, offset, length)
        except OSError as error:
            if error.errno not in (errno.EOPNOTSUPP, errno.EINVAL, errno.ENOSYS):
                raise
