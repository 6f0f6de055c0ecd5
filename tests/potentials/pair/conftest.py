import pytest

from hmc_cli.resolve.runs import read_start, resolve
from tests.potentials.pair.specs import spec_of


@pytest.fixture
def resolved_pair(tmp_path):
    """The parameters of a `[system]` table of the kind "pair", whose files are in `tmp_path`."""

    def call(**system):
        spec = spec_of(tmp_path, **system)
        return resolve(spec, read_start(spec))

    return call
