"""The exclusive right to write one run file.

It is an flock on a hidden file beside the run file, and dies with its process. On the run file itself, a
classic fcntl lock would end whenever the process closed any descriptor of it; and on NFS and macOS any lock
there would meet the flock that HDF5 takes for a notebook. Without locks, the file's record of its latest
writer decides.
"""

import errno
import fcntl
import os
import socket
import time
from contextlib import suppress
from pathlib import Path
from typing import Self

from hmc_cli.errors import InputError
from hmc_cli.storage.reader import StoredRun, open_run

_SILENCE_OF_THE_DEAD = 60.0  # Seconds without a write, after which a writer on another host is presumed dead.
# `is_being_written` holds the lock for an instant, which a writer must outwait.
_ATTEMPTS = 25
_PAUSE_SECONDS = 0.02


class WriteLock:
    """Holds `path` until closed. A new file is written under a hidden name and then renamed into place."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.descriptor: int | None = None  # Of the file at `path`, if there is one.
        self._target = Path(os.path.realpath(path))
        self._draft_path, self._lock_path = _beside(path, "new"), _beside(path, "lock")
        self._draft: int | None = None
        self._lock: int | None = None
        try:
            self._acquire()
        except BaseException:
            self.close()
            raise

    def draft(self) -> int:
        """An empty file that `publish` will put at `path`."""
        if self.descriptor is None and self._target.exists():
            raise self._busy()
        self._draft = self._open(self._draft_path, os.O_CREAT | os.O_EXCL)
        return self._draft

    def publish(self) -> None:
        os.replace(self._draft_path, self._target)
        if self.descriptor is not None:  # An overwritten file keeps its space for as long as it is open.
            os.close(self.descriptor)
        self.descriptor, self._draft = self._draft, None
        with suppress(OSError):  # Not every file system can sync a folder.
            folder = os.open(self._target.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)

    def close(self) -> None:
        if self.descriptor is not None:
            os.close(self.descriptor)
        for path, descriptor in ((self._draft_path, self._draft), (self._lock_path, self._lock)):
            if descriptor is not None:
                with suppress(OSError):
                    if _is_named(descriptor, path):
                        path.unlink()
                os.close(descriptor)
        self.descriptor = self._draft = self._lock = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _acquire(self) -> None:
        try:
            self._target.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise _unwritable(self.path.parent, error) from None
        try:
            self._lock = _take(self._lock_path)
        except BlockingIOError:
            raise self._busy() from None
        except OSError:  # The file system has no locks, or the folder takes no new file.
            if any(_writer_seems_alive(_open_if_readable(path)) for path in (self._target, self._draft_path)):
                raise self._busy() from None
        if os.path.exists(self.path):
            self.descriptor = self._open(self._target)
            if _is_locked_for_writing(self.descriptor):
                raise self._busy()
        with suppress(OSError):
            self._draft_path.unlink()  # Left by a kill.

    def _open(self, path: Path, flags: int = 0) -> int:
        try:
            return os.open(path, os.O_RDWR | flags, 0o666)
        except FileExistsError:
            raise self._busy() from None
        except OSError as error:
            raise _unwritable(self.path, error) from None

    def _busy(self) -> InputError:
        return InputError(
            f"{self.path} is already being written by another process; "
            "wait for it, stop it, or choose another file with -o"
        )


def is_being_written(run: StoredRun) -> bool:
    """Whether a live process holds the file. Asking does not turn a writer away."""
    if run.progress.status != "running":
        return False
    # A copy has no lock file. Trying the run file then tells whether there are locks here at all.
    lock = _beside(run.path, "lock")
    try:
        with (lock if os.path.exists(lock) else run.path).open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    except OSError:
        return _writer_seems_alive(run)
    # Some cluster file systems keep each node's locks to itself, and version 1 was locked in another way.
    unseen = run.session["host"] != socket.gethostname() or run.format_version == 1
    return unseen and _writer_seems_alive(run)


def _beside(path: Path, suffix: str) -> Path:
    target = Path(os.path.realpath(path))
    return target.parent / f".{target.name}.{suffix}"


def _take(path: Path) -> int:
    """A locked descriptor of `path`. Raises BlockingIOError if another process keeps it."""
    for _ in range(_ATTEMPTS):
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            time.sleep(_PAUSE_SECONDS)
        except OSError:
            os.close(descriptor)
            path.unlink(missing_ok=True)
            raise
        else:
            if _is_named(descriptor, path):  # Its last holder may have removed it meanwhile.
                return descriptor
        os.close(descriptor)
    raise BlockingIOError


def _is_named(descriptor: int, path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except FileNotFoundError:
        return False


def _is_locked_for_writing(descriptor: int) -> bool:
    """As by the hmc that wrote format version 1. A reader's shared lock does not count."""
    try:
        fcntl.lockf(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
        fcntl.lockf(descriptor, fcntl.LOCK_UN)
    except OSError as error:
        return error.errno in (errno.EAGAIN, errno.EACCES)
    return False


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
