"""The triclinic barostat. Its moves run here as plain Python, on one particle in a cell held by a spring."""

from types import SimpleNamespace

import numpy as np
import pytest

from hmc_cli import analyze, load_spec, run
from hmc_cli.engine.moves import shape
from hmc_cli.engine.moves.volume import VolumeMove
from hmc_cli.engine.systems.state import ENERGY, resting_state

PRESSURE, STIFFNESS, BLOCKS = 1.0, 3.0, 40
REST = np.array([[1.0, 0, 0], [0.3, 1.2, 0], [-0.2, 0.1, 0.9]])


def spring(h):
    """It does not change as the cell turns."""
    return STIFFNESS * np.sum((h @ h.swapaxes(-1, -2) - REST @ REST.T) ** 2, axis=(-2, -1)) / 2


def readings(h):
    """The volume, and the logarithms of the first edge and of the last width."""
    volume, face = abs(np.linalg.det(h)), np.linalg.norm(np.cross(h[:, 0], h[:, 1]), axis=1)
    return np.stack([volume, np.log(np.linalg.norm(h[:, 0], axis=1)), np.log(volume / face)], axis=1)


def by_all_nine_components():
    """Martyna, Tobias and Klein's V^N exp(-U - P V) dh / V^2 for N = 3, by weighing Gaussian matrices."""
    h = np.random.default_rng(0).normal(0, 0.6, (BLOCKS, 20_000, 3, 3))
    volumes = abs(np.linalg.det(h))
    weights = volumes * np.exp(np.sum(h**2, axis=(2, 3)) / 0.72 - spring(h) - PRESSURE * volumes)
    return np.array([np.average(readings(part), 0, w) for part, w in zip(h, weights, strict=True)])


def by_the_barostat(passes=3000):
    def measure(state):
        state.observed[:] = spring(state.box), 0, 0

    def nothing(*_):
        return True

    system = SimpleNamespace(measure=measure, update_forces=nothing, potential=SimpleNamespace(fits=nothing))
    bias = SimpleNamespace(entries=(), table=SimpleNamespace(axes=0), order=SimpleNamespace(forget=nothing))
    sampler = SimpleNamespace(bias=bias, acceptance=SimpleNamespace(beta=1.0))
    moves = (
        VolumeMove(PRESSURE, False, 3 + 1, 0.0, np.inf, np.zeros(3), 0.9),
        shape.ShapeMove(np.ones(3), 0, 0.4),
    )
    state, rng, cells = resting_state(np.zeros(3), np.empty((0, 4)), REST), np.random.default_rng(1), []
    proposal = state.copy()
    measure(state)
    for _ in range(passes):
        for move in moves:
            assert move.make(system, sampler, state, proposal, rng, SimpleNamespace())
        cells.append(state.box.copy())
    assert state.observed[ENERGY] == spring(state.box)
    return readings(np.array(cells)).reshape(BLOCKS, -1, 3).mean(axis=1)


def worst_score():
    ours, theirs = by_the_barostat(), by_all_nine_components()
    error = np.sqrt((ours.var(axis=0, ddof=1) + theirs.var(axis=0, ddof=1)) / BLOCKS)
    return np.abs((ours.mean(axis=0) - theirs.mean(axis=0)) / error).max()


def test_cells_have_the_measure_that_no_choice_of_vectors_changes():
    assert worst_score() < 4


def test_a_strain_from_the_other_side_without_its_jacobian_is_caught(monkeypatch):
    def strain(box, positions, m):
        box[:] = box @ np.array([[m[0], 0, 0], [m[3], m[1], 0], [m[4], m[5], m[2]]])

    monkeypatch.setattr(shape, "deform", strain)
    assert worst_score() > 6


def test_the_opposite_random_numbers_undo_a_change_and_the_fractions_stay():
    move, numbers = shape.ShapeMove(np.array([1.0, 2, 3]), 0, 0.3), np.random.default_rng(2).random(6)
    box, fractions = REST.copy(), np.array([0.2, 0.7, 1.4])
    positions = fractions @ box
    for draws in (numbers, 1 - numbers):
        shape.deform(box, positions, move.draw(SimpleNamespace(random=iter(draws).__next__)))
        assert np.linalg.det(box) == pytest.approx(np.linalg.det(REST))
        assert positions == pytest.approx(fractions @ box)
    assert box == pytest.approx(REST)


@pytest.mark.slow
def test_a_sheared_crystal_returns_to_its_shape(tmp_path):
    cell = 4 * 1.6 * np.array([[1.03, 0, 0], [0.08, 0.98, 0], [-0.05, 0.06, 0.99]])
    basis = np.array([[0, 0, 0], [0, 1, 1], [1, 0, 1], [1, 1, 0]]) / 2
    points = (np.indices((4, 4, 4)).reshape(3, -1).T[:, None] + basis).reshape(-1, 3) / 4 @ cell
    lines = ["256", f'Lattice="{" ".join(map(str, cell.flat))}"', *(f"A {x} {y} {z}" for x, y, z in points)]
    (tmp_path / "sheared.xyz").write_text("\n".join(lines) + "\n")
    (tmp_path / "crystal.toml").write_text("""
        system = { start = "sheared.xyz", cutoff = 2.5, truncation = "shifted" }
        ensemble = { temperature = 0.5, pressure = 2.0, barostat = "triclinic" }
        trajectory = { integrator = "auto" }
        run = { moves = 6000, seed = 1 }
    """)
    (result,) = analyze(run(load_spec(tmp_path / "crystal.toml"), threads=1)).runs
    found = result.observables
    edge = found["volume"].mean ** (1 / 3)
    assert result.verdict == "consistent"
    for name in ("edge_a", "edge_b", "edge_c"):
        assert found[name].mean == pytest.approx(edge, abs=4 * found[name].error)
    for name in ("angle_alpha", "angle_beta", "angle_gamma"):
        assert found[name].mean == pytest.approx(90, abs=4 * found[name].error)
        assert found[name].error < 0.05
