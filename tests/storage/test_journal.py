import errno
import os
from itertools import count

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hmc_cli.errors import InputError
from hmc_cli.storage import journal, layout
from hmc_cli.storage.journal import PAGE, Overtaken, Snapshot, Transaction
from hmc_cli.storage.reader import open_run
from tests.storage.synthetic import append, commit, whole_moves, writing


def images_of_a_commit(path, monkeypatch):
    """The file's bytes in the middle of and after every write that takes it from 1,500 to 4,000 moves."""
    images, pwrite = [], os.pwrite

    def in_two_halves(descriptor, data, offset):
        for part in (data[: len(data) // 2], data):
            pwrite(descriptor, part, offset)
            images.append(path.read_bytes())
        return len(data)

    with writing(path) as writer:
        append(writer, 0, 1500)
        commit(writer, 1500)
        with monkeypatch.context() as patch:
            patch.setattr(os, "pwrite", in_two_halves)
            append(writer, 1500, 4000)
            commit(writer, 4000)
    return images


def test_a_kill_amid_writes_leaves_the_old_commit_or_the_new_and_resumes(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)
    killed, seen = tmp_path / "killed.h5", []
    for image in images_of_a_commit(tmp_path / "run.h5", monkeypatch)[::3]:
        killed.write_bytes(image)
        seen.append(moves := whole_moves(killed))
        with writing(killed, new=False) as writer:
            append(writer, moves, 5000)
            commit(writer, 5000)
        with h5py.File(killed) as plain:
            np.testing.assert_array_equal(plain["moves/work"], np.arange(5000))
    assert seen == sorted(seen)
    assert set(seen) == {1500, 4000}


def test_without_the_journal_some_of_those_kills_would_ruin_the_file(tmp_path, monkeypatch):
    images = images_of_a_commit(tmp_path / "run.h5", monkeypatch)
    monkeypatch.setattr(journal, "_read_journal", lambda descriptor: ({}, os.fstat(descriptor).st_size))
    killed = tmp_path / "killed.h5"
    with pytest.raises((InputError, AssertionError)):
        for image in reversed(images):
            killed.write_bytes(image)
            whole_moves(killed)


@pytest.mark.slow
def test_a_disk_that_fills_amid_writes_loses_no_commit(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)
    path, pwrite, seen = tmp_path / "run.h5", os.pwrite, set()
    for allowed in range(0, 1000, 3):
        calls = count()

        def filling(descriptor, data, offset, calls=calls, allowed=allowed):
            if next(calls) >= allowed:
                raise OSError(errno.ENOSPC, "No space left on device")
            return pwrite(descriptor, data, offset)

        with writing(path) as writer, monkeypatch.context() as patch:
            append(writer, 0, 1500)
            commit(writer, 1500)
            patch.setattr(os, "pwrite", filling)
            try:
                append(writer, 1500, 4000)
                commit(writer, 4000)
                break
            except OSError as error:
                assert error.errno == errno.ENOSPC
            patch.setattr(os, "pwrite", pwrite)
            seen.add(moves := whole_moves(path))
            writer.roll_back("failed", "full")
        assert (whole_moves(path), open_run(path).progress.message) == (moves, "full")
    assert seen == {1500, 4000}
    assert whole_moves(path) == 4000


def test_a_damaged_journal_is_ignored(tmp_path, monkeypatch):
    path = tmp_path / "run.h5"
    image = bytearray(next(i for i in images_of_a_commit(path, monkeypatch) if i.endswith(b"hmc-redo")))
    path.write_bytes(image)
    assert whole_moves(path) == 4000
    image[-100] ^= 1
    path.write_bytes(image)
    assert whole_moves(path) == 1500


def test_every_commit_changes_the_page_that_readers_watch(tmp_path):
    path = tmp_path / "run.h5"
    with writing(path) as writer, path.open("rb") as file:
        snapshot = Snapshot(file.fileno())
        commit(writer, 0)
        with pytest.raises(Overtaken):
            snapshot.read(1)
    with h5py.File(path) as plain:
        assert plain[layout.COMMITS].id.get_offset() < PAGE - 8


def test_a_read_that_a_commit_overlaps_is_repeated(tmp_path, monkeypatch):
    path, preadv, reads = tmp_path / "run.h5", os.preadv, count()
    with writing(path) as writer:

        def interrupted(*arguments):
            if next(reads) == 10:
                append(writer, 0, 3000)
                commit(writer, 3000)
            return preadv(*arguments)

        monkeypatch.setattr(os, "preadv", interrupted)
        assert open_run(path).moves == 3000


def test_rows_that_were_never_committed_give_their_space_back(tmp_path):
    path = tmp_path / "run.h5"
    with writing(path) as writer:
        size = path.stat().st_size
        append(writer, 0, 50_000)
        killed = path.read_bytes()
    assert path.stat().st_size == size < len(killed)
    path.write_bytes(killed)
    with writing(path, new=False) as writer:
        commit(writer, 0)
    assert path.stat().st_size == size


@given(st.lists(st.none() | st.tuples(st.integers(0, 4 * PAGE), st.integers(1, 2 * PAGE)), max_size=12))
def test_a_transaction_reads_like_a_plain_file(tmp_path_factory, steps):
    path, model = tmp_path_factory.mktemp("journal") / "file", bytearray()
    with path.open("w+b") as file:
        transaction = Transaction(file.fileno())
        for number, step in enumerate(steps, 1):
            if step is None:
                transaction.commit()
                assert path.read_bytes() == model
                continue
            offset, length = step
            model += bytes(max(offset - len(model), 0))
            model[offset : offset + length] = [number] * length
            transaction.seek(offset)
            transaction.write(bytes([number] * length))
            transaction.seek(0)
            assert transaction.read(len(model)) == model
