import errno
import fcntl
import os
import socket
import subprocess
import sys

import h5py
import pytest

from hmc_cli.errors import InputError
from hmc_cli.storage.journal import Overtaken
from hmc_cli.storage.lock import WriteLock, is_being_written
from hmc_cli.storage.reader import open_run
from tests.storage.synthetic import append, commit, whole_moves, writing

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="elsewhere a process cannot lock itself out")


@pytest.fixture
def no_locks(monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "fcntl", unsupported)
    monkeypatch.setattr(fcntl, "lockf", unsupported)


@linux_only
def test_a_second_writer_is_refused_but_plain_h5py_is_not(tmp_path):
    path = tmp_path / "run.h5"
    with writing(path, session={"host": socket.gethostname(), "pid": os.getpid()}):
        with pytest.raises(InputError, match="already being written"):
            WriteLock(path)
        with h5py.File(path) as plain:
            assert plain.attrs["format_version"] == 1
        assert is_being_written(open_run(path))
    assert not is_being_written(open_run(path))


@linux_only
def test_of_two_that_create_one_file_only_one_goes_on(tmp_path):
    path = tmp_path / "run.h5"
    with WriteLock(path) as first, WriteLock(path) as second, WriteLock(path) as late:
        os.write(first.draft(), b"first")
        with pytest.raises(InputError, match="already being written"):
            second.draft()
        first.publish()
        with pytest.raises(InputError, match="already being written"):
            late.draft()
    assert [(file.name, file.read_bytes()) for file in tmp_path.iterdir()] == [("run.h5", b"first")]


def test_overwriting_loses_nothing_until_the_new_file_is_whole(tmp_path):
    path = tmp_path / "run.h5"
    path.write_bytes(b"old")
    with WriteLock(path) as lock:
        os.write(lock.draft(), b"half")
    assert [(file.name, file.read_bytes()) for file in tmp_path.iterdir()] == [("run.h5", b"old")]


@pytest.mark.parametrize("exists", [False, True])
def test_a_draft_left_by_a_kill_is_cleared(tmp_path, exists):
    path = tmp_path / "run.h5"
    if exists:
        with writing(path):
            pass
    (tmp_path / ".run.h5.new").write_bytes(b"half" * 100_000)
    with writing(path, new=not exists):
        assert list(tmp_path.iterdir()) == [path]
    assert whole_moves(path) == 0


def test_a_symbolic_link_stays_one(tmp_path):
    link = tmp_path / "link.h5"
    link.symlink_to(tmp_path / "scratch.h5")
    with writing(link):
        assert link.is_symlink()
    assert whole_moves(tmp_path / "scratch.h5") == 0


def test_without_locks_a_local_writer_counts_while_its_process_lives(tmp_path, no_locks):
    path = tmp_path / "run.h5"
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as other:
        with writing(path, session={"host": socket.gethostname(), "pid": other.pid}):
            pass
        with pytest.raises(InputError, match="already being written"):
            WriteLock(path)
    WriteLock(path).close()


def test_without_locks_a_silent_remote_writer_is_replaced_and_cannot_come_back(tmp_path, no_locks):
    path = tmp_path / "run.h5"
    with writing(path) as silent:
        with pytest.raises(InputError, match="already being written"):
            WriteLock(path)
        os.utime(path, (0, 0))
        with writing(path, new=False) as successor:
            append(successor, 0, 3000)
            commit(successor, 3000)
        with pytest.raises(Overtaken):
            append(silent, 7, 5000)
    assert whole_moves(path) == 3000
