"""Copies whose parts are from different commits."""

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hmc_cli.errors import InputError
from hmc_cli.storage.checksums import Mark
from hmc_cli.storage.reader import open_run
from tests.storage.synthetic import append, commit, whole_moves, writing

COMMITTED = (300, 700, 1000, 1500, 2600)


@pytest.fixture(scope="module")
def history(tmp_path_factory):
    """A place for a copy, and the bytes of one file after each of its commits."""
    path, states = tmp_path_factory.mktemp("torn") / "run.h5", []
    with writing(path) as writer:
        for start, stop in zip((0, *COMMITTED), COMMITTED, strict=False):
            append(writer, start, stop)
            commit(writer, stop)
            states.append(path.read_bytes())
    return path.with_name("copy.h5"), states


def spliced(copy, head, tail, cut):
    copy.write_bytes(head[:cut] + tail[cut:].ljust(len(head) - cut, b"\0"))
    return copy


def offset_of(copy, content, name, chunk=None):
    copy.write_bytes(content)
    with h5py.File(copy) as file:
        data = file[name].id
        return data.get_offset() if chunk is None else data.get_chunk_info(chunk).byte_offset


def test_a_checkpoint_of_two_halves_is_torn_and_its_rows_stay_readable(history):
    copy, states = history
    middle = offset_of(copy, states[1], "checkpoint/count") + 20_000
    run = open_run(spliced(copy, states[1], states[2], middle))
    assert run.torn and "first 700 moves" in run.fault()
    np.testing.assert_array_equal(run.read("work"), np.arange(700))


def test_a_whole_checkpoint_of_another_commit_is_torn_too(history):
    copy, states = history
    copy.write_bytes(states[2])
    with h5py.File(copy, "r+") as file:
        file["progress"].attrs.modify("warmup_done", 1)
    assert open_run(copy).torn


def test_rows_older_than_their_checkpoint_are_found(history):
    copy, states = history
    start = offset_of(copy, states[2], "moves/work", chunk=0)
    content = bytearray(states[2])
    content[start : start + 8192] = states[1][start : start + 8192]
    copy.write_bytes(content)
    assert "/moves/work fails its checksum somewhere after row 700" in open_run(copy).fault()
    with h5py.File(copy, "r+") as file:
        file["checkpoint/count"][0] = 0
    assert open_run(copy).moves == 700


@given(st.permutations(range(len(COMMITTED))), st.integers(0, 150))
def test_any_splice_is_whole_or_known_not_to_be(history, commits, kibibytes):
    copy, states = history
    try:
        run = open_run(spliced(copy, states[commits[0]], states[commits[1]], 1024 * kibibytes))
    except InputError as error:
        assert "copy it again" in str(error)
        return
    if run.torn:
        np.testing.assert_array_equal(run.read("delta_h"), np.arange(run.moves))
        assert np.unique(run.histograms).tolist() in ([0], *([moves] for moves in COMMITTED))
    elif run.fault() is None:
        assert whole_moves(copy) in COMMITTED


@given(st.lists(st.floats(), max_size=20), st.integers(0, 20))
def test_a_sum_is_that_of_the_words_however_the_rows_are_cut(values, cut):
    rows = np.array(values)
    total = sum(int.from_bytes(value.tobytes(), "little") for value in rows) % 2**64
    assert Mark(0, 0).after(rows[:cut]).after(rows[cut:]) == (len(rows), total)
