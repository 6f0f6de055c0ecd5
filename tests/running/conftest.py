import pytest

from tests.running.support import ARGON, OSCILLATOR, write


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def oscillator(tmp_path):
    return write(tmp_path / "well.toml", OSCILLATOR)


@pytest.fixture
def argon(tmp_path):
    return write(tmp_path / "argon.toml", ARGON)
