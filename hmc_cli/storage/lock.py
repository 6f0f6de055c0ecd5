"""The exclusive right to write one run file.

The lock is an fcntl lock. It dies with its process, and HDF5's own flock does not see it, so plain h5py
readers are not turned away. Without locks, the file's record of its latest writer decides.
"""

import errno
import fcntl
import os
import socket
import struct
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Self

from hmc_cli.errors import InputError
from hmc_cli.storage.reader import StoredRun, open_run

_SILENCE_OF_THE_DEAD = 60.0  # Seconds without a write, after which a writer on another host is presumed dead.
_WHOLE_FILE = struct.pack("hhqqi4x", fcntl.F_WRLCK, os.SEEK_SET, 0, 0, 0)
_LINUX = sys.platform == "linux"


class WriteLock:
    """Holds `path` until closed. A new file is written under a hidden name and then renamed into place."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._target = Path(os.path.realpath(path))
        self._draft = self._target.with_name(f".{self._target.name}.new")
        self._descriptors: list[int] = []
        self._drafting = False
        self.descriptor: int | None = None  # Of the file at `path`, if there is one.
        if os.path.exists(path):
            try:
                self.descriptor = self._take(self._target, os.O_RDWR)
            except BaseException:
                self.close()
                raise
            with suppress(OSError):
                self._draft.unlink()  # Left by a kill.

    def draft(self) -> int:
        """An empty file that `publish` will put at `path`."""
        try:
            self._target.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise _unwritable(self.path.parent, error) from None
        descriptor = self._take(self._draft, os.O_RDWR | os.O_CREAT)
        self._drafting = True
        if self.descriptor is None and self._target.exists():
            raise self._busy()
        os.ftruncate(descriptor, 0)
        return descriptor

    def publish(self) -> None:
        os.replace(self._draft, self._target)
        self._drafting = False
        while len(self._descriptors) > 1:  # An overwritten file keeps its space for as long as it is open.
            os.close(self._descriptors.pop(0))
        self.descriptor = self._descriptors[0]
        with suppress(OSError):  # Not every file system can sync a folder.
            folder = os.open(self._target.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)

    def close(self) -> None:
        if self._drafting:
            self._draft.unlink(missing_ok=True)
        while self._descriptors:
            os.close(self._descriptors.pop())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _take(self, path: Path, flags: int) -> int:
        try:
            descriptor = os.open(path, flags, 0o666)
        except OSError as error:
            raise _unwritable(self.path, error) from None
        self._descriptors.append(descriptor)
        try:
            _lock(descriptor)
        except (BlockingIOError, PermissionError):
            raise self._busy() from None
        except OSError:
            if _writer_seems_alive(_open_if_readable(path)):
                raise self._busy() from None
        # Another writer may have renamed a file away from this name, or onto it, before the lock was ours.
        if not (path.exists() and os.path.samestat(os.fstat(descriptor), path.stat())):
            raise self._busy()
        return descriptor

    def _busy(self) -> InputError:
        return InputError(
            f"{self.path} is already being written by another process; "
            "wait for it, stop it, or choose another file with -o"
        )


def is_being_written(run: StoredRun) -> bool:
    """Whether a live process holds the file. Takes no lock, so it cannot turn a writer away."""
    if run.progress.status != "running":
        return False
    if _LINUX:
        with suppress(OSError), open(run.path, "rb") as file:
            holder = fcntl.fcntl(file, fcntl.F_OFD_GETLK, _WHOLE_FILE)
            if struct.unpack_from("h", holder)[0] != fcntl.F_UNLCK:
                return True
            if run.session["host"] == socket.gethostname():
                return False
    # Some cluster file systems keep each node's locks to itself.
    return _writer_seems_alive(run)


def _lock(descriptor: int) -> None:
    if _LINUX:  # Unlike a classic lock, this kind survives the closing of another descriptor of the file.
        fcntl.fcntl(descriptor, fcntl.F_OFD_SETLK, _WHOLE_FILE)
    else:
        fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _open_if_readable(path: Path) -> StoredRun | None:
    try:
        return open_run(path)
    except InputError:
        return None


def _writer_seems_alive(run: StoredRun | None) -> bool:
    if run is None or run.progress.status != "running":
        return False
    if time.time() - run.path.stat().st_mtime > _SILENCE_OF_THE_DEAD:
        return False
    if run.session["host"] == socket.gethostname():
        try:
            os.kill(run.session["pid"], 0)
        except OSError as error:
            return error.errno == errno.EPERM
    return True


def _unwritable(path: Path, error: OSError) -> Exception:
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return error
    return InputError(f"cannot write {path}: {error.strerror}; choose another place with -o")
