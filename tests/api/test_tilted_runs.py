"""Tilted cells through the commands: energies, a run and its exports, and the audit."""

import signal
import subprocess
import sys
from itertools import product

import ase.io
import h5py
import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from scipy.spatial.transform import Rotation

import hmc_cli
from hmc_cli.formats.structures import FileSites, read_sites
from hmc_cli.model.cell import Cell
from hmc_cli.model.parameters import BOLTZMANN
from hmc_cli.model.setting import least_tilted
from hmc_cli.resolve.matching.frames import Matching
from hmc_cli.resolve.runs import resolve
from hmc_cli.running.inspection import Inspector
from hmc_cli.running.row_order import RowOrder
from hmc_cli.storage.reader import open_run
from scripts.checks.run_files import unequal_datasets
from tests.cli.test_energy import energy
from tests.running.support import eventually, launched, stored_moves

TURN = Rotation.random(None, 3).as_matrix()
REDUCED = """
[system]
start = "POSCAR"
cutoff = 3
[ensemble]
temperature = 1
[trajectory]
[run]
moves = 1
"""
LIQUID = """
[system]
start = "POSCAR"
repeat = [5, 5, 4]
cutoff = "5.5 A"
truncation = "force-shifted"
species.Ar = { sigma = "3.405 A", epsilon = "119.8 K", mass = "39.948 g/mol" }
[ensemble]
temperature = "200 K"
[trajectory]
time_step = "20 fs"
steps = 10
[run]
warmup = 200
moves = 200
seed = 4
[output]
frames_every = 2
"""


def test_nist_s_triclinic_lennard_jones(hmc, tmp_path, reference):
    (tmp_path / "spec.toml").write_text(REDUCED)
    start = f"--set=system.start={reference / 'tilted' / 'lj_triclinic_sample_config_periodic3.xyz'}"
    printed = energy(hmc, "spec.toml", start)
    expected = {"pair_energy": -505.78567945268, "tail_energy": -29.37186430697, "virial": 557.530043}
    assert {name: printed[name] for name in expected} == pytest.approx(expected, rel=2e-9)
    assert printed["box"]["angles"] == pytest.approx([85, 75, 80])
    assert "10 x 10 x 10 at 85, 75 and 80 degrees" in hmc("energy", "spec.toml", start).stdout


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "pairs", "tail"),
    [
        ("triclinic_sample_periodic1", 931.15451, -34.16569),
        ("monoclinic_sample_periodic4", 208.070258, -1.356014),
    ],
)
def test_nist_s_tilted_water(hmc, tmp_path, reference, name, pairs, tail):
    (tmp_path / "spec.toml").write_text(
        REDUCED.replace("cutoff = 3", 'cutoff = "10 A"\nmolecules.water.model = "spce"').replace(
            "= 1\n", '= "300 K"\n', 1
        )
    )
    # NIST's own parameters, which differ from the model's in their last digits.
    own = "--set=system.species.O.sigma=3.16555789 A", "--set=system.species.O.epsilon=78.19743111 K"
    printed = energy(
        hmc, "spec.toml", f"--set=system.start={reference / 'tilted' / f'spce_{name}.xyz'}", *own
    )
    assert printed["pair_energy"] == pytest.approx(pairs, rel=1e-6)
    # The monoclinic tail is -163.091 K, and so is known to 0.0005 K.
    assert printed["tail_energy"] == pytest.approx(tail, rel=1e-6, abs=0.0005 * BOLTZMANN)


def test_one_crystal_in_different_cells_has_one_energy_and_one_q6(hmc, tmp_path):
    (tmp_path / "spec.toml").write_text(
        REDUCED + '[order.q6]\nkind = "steinhardt"\ndegree = 6\ncutoff = 1.4\n'
    )
    cubic, primitive = bulk("Ar", "fcc", 1.6, cubic=True), bulk("Ar", "fcc", 1.6)
    skewed = Atoms("Ar", cell=[[1, 0, 0], [4, 1, 0], [-3, 2, -1]] @ primitive.cell[:] @ TURN, pbc=True)
    turned = Atoms("Ar4", cubic.positions @ TURN, cell=cubic.cell[:] @ TURN, pbc=True)
    found = []
    for atoms, repeat in (cubic, 4), (primitive, [7, 8, 9]), (skewed, 7), (turned, 4):
        atoms.write(tmp_path / "POSCAR")
        printed = energy(hmc, "spec.toml", f"--set=system.repeat={repeat}")
        found.append((printed["energy_per_particle"], printed["order"]["q6"]))
    assert np.array(found) == pytest.approx(np.array([found[0]] * 4), rel=1e-9)
    assert found[0][1] == pytest.approx(0.574524, abs=1e-6)


@pytest.fixture(scope="module")
def liquid(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tilted")
    (folder / "spec.toml").write_text(LIQUID)
    vectors = np.array([[3.6, 0, 0], [2.0, 3.5, 0], [-2.4, 1.0, 4.0]])  # More tilt than LAMMPS allows.
    Atoms("Ar", cell=vectors @ TURN, pbc=True).write(folder / "POSCAR")
    return hmc_cli.run(hmc_cli.load_spec(folder / "spec.toml"), folder / "run.h5", jobs=1, threads=1)


def last_energy(path):
    with h5py.File(path) as file:
        return file["moves/potential_energy"][-1]


def test_a_run_is_extended_bit_for_bit(liquid, tmp_path):
    for moves in (31, 200):
        spec = hmc_cli.load_spec(liquid.with_name("spec.toml"), {"run.moves": moves})
        hmc_cli.run(spec, tmp_path / "run.h5", jobs=1, threads=1)
    assert unequal_datasets(tmp_path / "run.h5", liquid) == []


@pytest.mark.slow
@pytest.mark.parametrize("barostat", [[], ["ensemble.pressure=10 MPa", "ensemble.barostat=triclinic"]])
def test_a_killed_run_resumes_bit_for_bit_without_its_start_file(tmp_path, hmc, barostat):
    # A crystal, since nothing holds the shape of a liquid's cell.
    (tmp_path / "spec.toml").write_text(LIQUID.replace("200 K", "40 K").replace("[5, 5, 4]", "5"))
    bulk("Ar", "fcc", 5.3).write(tmp_path / "POSCAR")
    keys = ["--threads=1", *(f"--set={key}" for key in [*barostat, "output.frames_every=1000"])]
    endless = "--set=run.moves=1000000000", "--checkpoint-interval=0.2s"
    with launched(tmp_path, "spec.toml", "-o", "killed.h5", *keys, *endless) as process:
        eventually(lambda: stored_moves(tmp_path / "killed.h5") > 0 or process.poll() is not None)
        process.send_signal(signal.SIGKILL)
    keys += [f"--set=run.moves={stored_moves(tmp_path / 'killed.h5') + 100}", endless[1]]
    assert hmc("run", "spec.toml", "-o", "whole.h5", *keys).returncode == 0
    (tmp_path / "POSCAR").unlink()
    assert hmc("run", "spec.toml", "-o", "killed.h5", *keys).returncode == 0
    assert unequal_datasets(tmp_path / "killed.h5", tmp_path / "whole.h5") == []


@pytest.mark.parametrize("options", [[], ["--unwrapped", "--order=start"]])
@pytest.mark.parametrize("name", ["out.xyz", "out.data", None])
def test_an_export_starts_the_same_configuration(liquid, hmc, tmp_path, name, options):
    if name:
        assert hmc("export", liquid, "-o", name, *options).returncode == 0
    start = f"--set=system.start={tmp_path / name if name else liquid}"
    printed = energy(hmc, liquid.with_name("spec.toml"), start, "--set=system.repeat=")
    assert printed["total_energy"] == pytest.approx(last_energy(liquid), rel=1e-10)


def test_mdanalysis_and_ase_read_the_cell(liquid, hmc, tmp_path):
    reader = pytest.importorskip("MDAnalysis.coordinates.H5MD").H5MDReader
    last = open_run(liquid).last_configuration()
    cell = Cell(10 * last.box)
    for name in ("out.h5md", "out.xyz"):
        hmc("export", liquid, "-o", name)
    for path in (liquid, tmp_path / "out.h5md"):
        with reader(str(path)) as frames:
            assert frames[-1].dimensions == pytest.approx([*cell.edges, *cell.angles], rel=1e-6)
    fractions = ase.io.read(tmp_path / "out.xyz").get_scaled_positions(wrap=False)
    assert fractions == pytest.approx(cell.fractions(10 * last.positions) % 1)


@pytest.mark.slow
def test_lammps_reads_the_data_file(liquid, hmc, tmp_path):
    pytest.importorskip("lammps")
    hmc("export", liquid, "-o", "out.data", "--unwrapped")
    commands = (
        "units real\npair_style lj/smooth/linear 5.5\nread_data out.data\npair_coeff 1 1 119.8 3.405\nrun 0"
    )
    script = (
        "import ctypes, glob, sys;"  # PyPI's LAMMPS does not find PyPI's MPI.
        "[ctypes.CDLL(path, ctypes.RTLD_GLOBAL) for path in glob.glob(sys.prefix + '/lib/libmpi.so.*')];"
        "from lammps import lammps; peer = lammps(cmdargs=['-log', 'none']);"
        f"peer.commands_string({commands!r}); print('energy', peer.get_thermo('pe'))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    box = read_sites(tmp_path / "out.data").cell
    assert (abs(np.tril(box, -1)) <= box.diagonal() / 2).all()  # Older releases refuse any other.
    kelvins = float(done.stdout.split("\nenergy ")[1].split()[0])
    assert kelvins * BOLTZMANN == pytest.approx(last_energy(liquid), rel=1e-9)


def as_xyz(path, frames):
    """Each frame is wrapped into a cell of its own, and turned."""
    rng, images = np.random.default_rng(0), []
    for positions, box in frames:
        turn = Rotation.random(None, rng).as_matrix()
        vectors = (np.eye(3) + np.tril(rng.integers(-1, 2, (3, 3)), -1)) @ box
        images.append(Atoms("Ar100", positions @ turn, cell=vectors @ turn, pbc=True))
        images[-1].wrap()
    ase.io.write(path, images, format="extxyz")


def through_mdanalysis(path, frames):
    mda = pytest.importorskip("MDAnalysis")
    universe = mda.Universe.empty(100, trajectory=True)
    universe.add_TopologyAttr("names", ["Ar"] * 100)
    with mda.Writer(str(path), 100, multiframe=True) as writer:
        for step, (positions, box) in enumerate(frames):
            cell = Cell(least_tilted(box) if step % 2 else box)
            universe.atoms.positions, universe.dimensions = (
                cell.wrapped(positions),
                [*cell.edges, *cell.angles],
            )
            universe.trajectory.ts.frame = universe.trajectory.ts.time = step
            writer.write(universe.atoms)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("suffix", ["xyz", "dcd", "trr", "ncdf"])
def test_the_audit_sees_the_same_in_every_format(liquid, tmp_path, suffix):
    frames = [(10 * frame.positions, 10 * frame.box) for frame in open_run(liquid).configurations()]
    (as_xyz if suffix == "xyz" else through_mdanalysis)(path := tmp_path / f"frames.{suffix}", frames)
    ours, theirs = (hmc_cli.audit(each, liquid.with_name("spec.toml")).runs[0] for each in (liquid, path))
    for name, estimate in ours.observables.items():
        assert theirs.observables[name].mean == pytest.approx(estimate.mean, rel=1e-4)
    displacements = [result.checks["mobility"].numbers["displacement"] for result in (ours, theirs)]
    assert displacements[1] == pytest.approx(displacements[0], rel=1e-3)


@pytest.mark.parametrize("flipped", [False, True])
def test_the_audit_follows_a_box_that_begins_upright_and_shears_without_end(example, flipped):
    spec = example("argon-npt", "system.species.Ar.count=125", "system.cutoff=2", "system.density=0.3")
    stated, rng = resolve(spec, None), np.random.default_rng(1)
    edge = stated.system.cell.edges[0]
    # Opposite velocities, so that there is no drift along any axis.
    half = rng.normal(0, 0.02, (62, 3))
    velocities, origins = (
        np.vstack([half, -half, np.zeros(3)]),
        np.array(list(product(range(5), repeat=3))) / 5,
    )
    inspector = None
    for step in range(40):
        cell = Cell(edge * (np.eye(3) + step * np.array([[0, 0, 0], [0.06, 0, 0], [0.01, -0.04, 0]])))
        positions, given = cell.positions(origins + step * velocities), cell
        if flipped:
            given = Cell(least_tilted(cell.box))
        found = FileSites("DCD", given.wrapped(positions), given.box, None)
        if inspector is None:
            matching = Matching(spec, stated, found, None)
            inspector = Inspector(matching, has_ids=True)
        readings = inspector.read(matching.frame(found))
        travelled = np.median(np.linalg.norm(cell.positions(step * velocities), axis=1))
        assert readings["displacement"] == pytest.approx(travelled, abs=1e-4)
        apart = np.linalg.norm(
            Cell(least_tilted(cell.box)).minimum_image(positions[:, None] - positions), axis=2
        )
        sixths = apart[(apart > 0) & (apart < 2)] ** -6
        assert readings["potential_energy"] == pytest.approx(2 * (sixths**2 - sixths).sum(), rel=1e-8)


@pytest.mark.parametrize("shuffled", [False, True])
def test_rows_that_change_order_are_noticed(liquid, shuffled):
    order, rng = RowOrder(), np.random.default_rng(0)
    frames = list(open_run(liquid).configurations(slice(10)))
    rows = [rng.permutation(100) if shuffled else slice(None) for _ in frames]
    changes = [order.has_changed(f.positions[r], Cell(f.box)) for f, r in zip(frames, rows, strict=True)]
    assert any(changes) == shuffled


@pytest.mark.slow
def test_the_audit_of_water_goes_on_when_the_cell_needs_new_vectors(example):
    """The second vector leans until the first is replaced, which turns the cell and all its molecules."""
    keys = "system.molecules.water.count=64", "system.density=0.3 g/cm^3", "system.cutoff=5 A"
    spec = example("tip4p-2005", *keys, "ensemble.pressure=1 bar", "system.electrostatics.accuracy=1e-7")
    stated = resolve(spec, None)
    fluid, origins = stated.system, np.array(list(product(range(4), repeat=3))) / 4
    arms = fluid.shapes[0].offsets[:3] @ Rotation.random(64, 1).as_matrix()

    def inspected(leans):
        inspector = None
        for lean in leans:
            vectors = fluid.cell.edges[0] * np.array([[1.5, 0, 0], [lean, 0.75, 0], [0, 0, 1]])
            sites = ((origins @ vectors)[:, None] + arms).reshape(-1, 3)
            found = FileSites("XTC", sites * stated.units.length, vectors * stated.units.length, "nm")
            if inspector is None:
                matching = Matching(spec, stated, found, None)
                inspector = Inspector(matching, has_ids=True)
            frame = matching.frame(found)
            yield inspector.read(frame), frame.change

    leans = np.arange(66) / 50
    readings, changes = zip(*inspected(leans), strict=True)
    first = next(number for number, change in enumerate(changes) if change)
    assert changes[first].rotation is not None
    # Orientations are counted from the cell's first vector, which from then on turns as the cell leans.
    assert readings[first]["orientation_memory"] == pytest.approx(1, abs=1e-4)
    assert readings[-1]["displacement"] == pytest.approx(0, abs=1e-4)
    alone = [next(inspected([lean]))[0]["potential_energy"] for lean in leans]
    assert [each["potential_energy"] for each in readings] == pytest.approx(alone, abs=0.01)
