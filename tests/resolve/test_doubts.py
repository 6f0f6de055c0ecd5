import pytest

SPEC = """
[system]
density = 0.1
cutoff = 2
[system.species.A]
[system.molecules.rod]
count = 20
sites = [
    {{species = "A", position = [-0.4, 0, 0]}},
    {{species = "A", position = [0, {offset}, 0]}},
    {{species = "A", position = [0.4, 0, 0]}},
]
[ensemble]
temperature = 2
[trajectory]
time_step = 0.005
steps = 2
[run]
warmup = 0
moves = 1
"""


@pytest.mark.parametrize("command", ["check", "run"])
@pytest.mark.parametrize(("offset", "doubted"), [(0, False), (0.0004, True), (0.2, False)])
def test_a_nearly_linear_molecule(hmc, tmp_path, command, offset, doubted):
    (tmp_path / "rod.toml").write_text(SPEC.format(offset=offset))
    done = hmc(command, "rod.toml")
    assert done.returncode == 0
    assert ("warning: rod.toml: system.molecules.rod: it is nearly linear" in done.stderr) == doubted
