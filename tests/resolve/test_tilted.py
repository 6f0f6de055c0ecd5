"""Tilted cells and `system.repeat`, from a spec and its start file to the fluid."""

import io
import re
from itertools import product

import ase.io
import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from scipy.spatial.transform import Rotation

from hmc_cli.formats.structures import FileSites
from hmc_cli.model.cell import Cell
from hmc_cli.model.crystals import crystal_points
from hmc_cli.resolve.matching.frames import Matching
from hmc_cli.resolve.runs import read_start, resolve
from hmc_cli.spec.compare import differences
from hmc_cli.spec.loading import load_spec, parse_spec

BOX = np.array([[10.0, 0, 0], [2, 11, 0], [-3, 1.5, 12]])
TURN = Rotation.random(None, 3).as_matrix()
FRACTIONS = np.array([[0.02, 0.5, 0.97], [0.95, 0.45, 0.05], [0.5, 0.03, 0.4], [0.45, 0.9, 0.5]])
# Four unlike sites that are not their own mirror image, with each bond over half of a cell of 1.9.
ARMS = np.array([[0, 0, 0], [1.0, 0, 0], [1.0, 1.1, 0], [1.0, 1.1, 1.2]])
NAMES = ["C", "N", "O", "F"]
CHIRAL = {
    "species": {name: {"sigma": 0.5} for name in NAMES},
    "molecules": {
        "M": {"sites": [{"species": n, "position": a} for n, a in zip(NAMES, ARMS.tolist(), strict=True)]}
    },
}


def written(atoms, format="extxyz", **options):
    stream = io.BytesIO() if format == "cif" else io.StringIO()
    ase.io.write(stream, atoms, format=format, **options)
    return stream.getvalue().decode() if format == "cif" else stream.getvalue()


def rows(values, prefix=""):
    return "".join(f"{prefix}{' '.join(map(repr, row))}\n" for row in np.asarray(values).tolist())


def distances(positions, cell):
    separations = cell.minimum_image(positions[:, None] - positions)
    shifts = cell.positions(np.array(list(product((-1, 0, 1), repeat=3))))
    return np.linalg.norm(separations[:, :, None] + shifts, axis=3).min(axis=2)


def argon(vectors, positions):
    return Atoms(f"Ar{len(positions)}", positions, cell=vectors, pbc=True)


SITES = FRACTIONS @ BOX
UPRIGHT, TURNED = argon(BOX, SITES), argon(BOX @ TURN, SITES @ TURN)
DUMP = "ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n4\nITEM: BOX BOUNDS {}ITEM: ATOMS element {}"
GRO = "".join(f"    1AR      Ar    1{x:10.5f}{y:10.5f}{z:10.5f}\n" for x, y, z in SITES)
FILES = {
    "extxyz": written(TURNED),
    "left-handed": written(argon(BOX[[1, 0, 2]] @ TURN, SITES @ TURN)),
    "skewed": written(argon([[1, 0, 0], [7, 1, 0], [-4, 9, 1]] @ BOX @ TURN, SITES @ TURN)),
    "poscar": written(TURNED, "vasp", direct=True),
    "cif": written(UPRIGHT, "cif"),
    "pdb": written(UPRIGHT, "proteindatabank"),
    "data": written(UPRIGHT, "lammps-data", masses=True),
    "general data": "t\n\n4 atoms\n1 atom types\n"
    + "".join(f"{row} {name}vec\n" for row, name in zip(rows(BOX @ TURN).splitlines(), "abc", strict=True))
    + "0 0 0 abc origin\n\nAtoms # atomic\n\n"
    + rows(SITES @ TURN, "0 1 "),
    "dump": DUMP.format(
        "xy xz yz pp pp pp\n-3 12 2\n0 12.5 -3\n0 12 1.5\n", "xs ys zs\n" + rows(FRACTIONS, "Ar ")
    ),
    "general dump": DUMP.format(
        "abc origin pp pp pp\n" + rows(np.c_[BOX @ TURN, np.zeros(3)]), "x y z\n" + rows(SITES @ TURN, "Ar ")
    ),
    "gro": f"t\n4\n{GRO}10 11 12 0 0 2 0 -3 1.5\n",
    "dl_poly": f"t\n0 3\n{rows(BOX @ TURN)}" + rows(SITES @ TURN, "Ar\n"),
    "feasst": "4\n1 10 11 12 2 -3 1.5\n" + rows(SITES, "0 "),
}


@pytest.mark.parametrize("name", FILES)
def test_every_format_gives_the_same_structure(started, name):
    fluid, notes = started(FILES[name])
    assert fluid.cell.volume == pytest.approx(1320, rel=1e-4)
    assert distances(fluid.positions, fluid.cell) == pytest.approx(distances(SITES, Cell(BOX)), abs=3e-3)
    assert ("is turned" in notes) == (name not in ("cif", "pdb", "data", "dump", "gro", "feasst"))
    assert ("less skewed" in notes) == (name == "skewed")


@pytest.mark.parametrize(
    ("boundary", "edges", "neighbours"),
    [(4, [10, 10, 10], 8), (5, [10, 10, 10 * 2**0.5], 12), (7, [10 * 3**0.5, 10, 20], 6)],
)
def test_dl_poly_s_polyhedra(started, boundary, edges, neighbours):
    cell = started(f"t\n0 {boundary}\n{rows(np.diag(edges))}Ar\n0 0 0\nAr\n1 1 1\n")[0].cell
    lengths = np.linalg.norm(cell.positions([n for n in product(range(-2, 3), repeat=3) if any(n)]), axis=1)
    assert cell.volume == pytest.approx(np.prod(edges) / 2)
    assert np.isclose(lengths, lengths.min()).sum() == neighbours


@pytest.mark.parametrize("box", [BOX, BOX @ TURN, [[1, 0, 0], [3, 1, 0], [0, -2, 1]] @ BOX])
def test_a_box_agrees_with_the_file_in_any_setting(started, box):
    assert "agrees" in started(FILES["extxyz"], box=box.tolist(), density=4 / 1320)[1]


def test_a_box_or_a_density_that_disagrees(started, refusal):
    message = refusal(started, FILES["extxyz"], box=[10, 11, 12])
    assert "disagrees with the start file's box, 10 x 11.1803 x 12.4599 at" in message
    assert "which gives 0.0030303" in refusal(started, FILES["extxyz"], density=0.004)


def test_a_density_confirms_a_box_of_bare_numbers(started):
    assert started(FILES["feasst"], density=4 / 1320)[0].cell.box == pytest.approx(BOX)
    fluid, notes = started(FILES["feasst"], density=0.004)
    assert fluid.cell.box == pytest.approx([10] * 3) and "may be a box" in notes


def test_a_file_without_a_box_turns_with_the_spec_s(started):
    fluid, _ = started("4\n\n" + rows(SITES @ TURN, "Ar "), box=(BOX @ TURN).tolist())
    assert fluid.cell.box == pytest.approx(BOX) and fluid.positions == pytest.approx(SITES)


def test_vectors_with_units(resolved, example):
    box = "system.box=" + str([[f"{length} A" for length in row] for row in 4 * BOX + 1e-16])
    parameters = resolved("scheme1", box, "system.density=")
    assert parameters.system.cell.box * parameters.units.length == pytest.approx(0.4 * BOX)
    spec = example("scheme1", box, "system.density=")
    assert not differences(spec, parse_spec(spec.to_toml(), spec.source))


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("system.box=[[9,0,0],[0,9,0],[9,9,0]]", "system.box: it has no volume"),
        ("system.box=[[9,0,0],[0,9,0],9]", "or three vectors"),
        ("system.box=[[9,0,0],[0,9,0],[0,9]]", "three lengths"),
        ("system.box=[[9,0,0],[0,9,0],[0,0,nan]]", "system.box"),
        ("system.repeat=2", "system.repeat: it copies the cell of a start file"),
        ("system.repeat=[2,2]", "or three"),
        ("system.repeat=[2,2,1.5]", "whole number"),
        ("system.repeat=0", "at least 1"),
        ("ensemble.barostat=triclinic", "the box is fixed without ensemble.pressure"),
    ],
)
def test_refused_keys(resolved, refusal, setting, words):
    assert words in refusal(resolved, "argon-npt", "system.density=0.5", "ensemble.pressure=", setting)


def test_the_triclinic_barostat_has_room_for_tilts(resolved):
    upright = resolved("argon-npt").system.cell
    assert (
        resolved("argon-npt", "ensemble.barostat=triclinic").system.cell.box.tolist()
        == upright.vectors.tolist()
    )


@pytest.mark.parametrize(
    ("crystal", "atoms", "neighbours"),
    [
        ("fcc", bulk("Ar", "fcc", 1.6) * (6, 7, 8), 12),
        ("bcc", bulk("Ar", "bcc", 1.3) * 7, 8),
        ("diamond", bulk("Ar", "diamond", 2.5) * 4, 4),
        ("hcp", bulk("Ar", "hcp", 1.1) * (6, 6, 4), 12),
        ("hexagonal-diamond", bulk("ArAr", "wurtzite", 1.8, u=3 / 8) * (4, 4, 2), 4),
    ],
)
def test_a_crystal_fills_a_block_of_primitive_cells(resolved, refusal, crystal, atoms, neighbours):
    keys = (
        "system.density=",
        f"system.box={atoms.cell.tolist()}",
        f"system.crystal={crystal}",
        "system.cutoff=2",
    )
    fluid = resolved("argon-npt", *keys, f"system.species.Ar.count={len(atoms)}").system
    points = crystal_points(crystal, len(atoms), fluid.cell.box)
    apart = np.sort(np.linalg.norm(fluid.cell.minimum_image(points[:, None] - points), axis=2))[:, 1:]
    assert (np.isclose(apart, apart.min()).sum(axis=1) == neighbours).all()
    assert "nearest count" in refusal(resolved, "argon-npt", *keys, "system.species.Ar.count=251")


def test_a_sheared_box_holds_a_sheared_crystal():
    shear = np.array([[1, 0, 0], [0.1, 1, 0], [0, 0, 1]])
    assert crystal_points("fcc", 256, 6 * shear) == pytest.approx(
        crystal_points("fcc", 256, np.full(3, 6)) @ shear
    )


@pytest.mark.parametrize("repeat", [4, [4, 5, 6]])
def test_copies_are_those_of_ase(started, repeat):
    atoms = bulk("NaCl", "rocksalt", 2.0)
    whole = atoms * repeat
    species = {"Na": {"count": len(whole) // 2}, "Cl": {}}
    fluid, notes = started(written(atoms, "vasp"), repeat=repeat, species=species)
    assert fluid.atom_species.tolist() == [0, 1] * (len(whole) // 2) and "is repeated 4 x" in notes
    assert fluid.cell.fractions(fluid.positions) == pytest.approx(whole.get_scaled_positions(wrap=False))


@pytest.mark.parametrize("wrapped", [False, True])
@pytest.mark.parametrize("numbered", [False, True])
@pytest.mark.parametrize("hand", [1, -1])
def test_molecules_larger_than_their_cell_are_repeated(started, refusal, tmp_path, wrapped, numbered, hand):
    vectors = np.array([[1.9, 0, 0], [0.3, 1.9, 0], [-0.2, 0.4, 1.9 * hand]]) @ TURN
    atoms = Atoms(NAMES, (ARMS + 1) @ TURN, cell=vectors, pbc=True)
    if wrapped:
        atoms.wrap()
    if numbered:
        atoms.new_array("mol", np.ones(4, int))
    assert "system.repeat = [3, 3, 3] would" in refusal(started, written(atoms), **CHIRAL)
    fluid, notes = started(written(atoms), repeat=3, **CHIRAL)
    ((centres, arms),) = fluid.molecules_as_given()
    assert len(centres) == 27 and "warning" not in notes and ("by geometry" in notes) == wrapped
    assert np.linalg.det(arms[:, 1:] - arms[:, :1]) == pytest.approx([np.linalg.det(ARMS[1:])] * 27)
    order = read_start(load_spec(tmp_path / "spec.toml")).file_order
    assert sorted(order) == list(range(108)) and (order % 4).tolist() == [0, 1, 2, 3] * 27


@pytest.mark.parametrize(
    ("vectors", "given"),
    [
        (bulk("Ar", "fcc", 1.6).cell[:], None),
        (np.diag([1.0, 2.0, 5.0]), [1, 1, 3]),
        (np.array([[1.5, 0, 0], [3.0, 1.5, 0], [0, 0, 1.5]]), None),
    ],
)
def test_the_repeat_that_is_offered_is_the_least_that_does(started, refusal, vectors, given):
    text, keys = written(argon(vectors, [[0, 0, 0]])), {"repeat": given} if given else {}
    hint = re.search(r"system.repeat = \[(\d+), (\d+), (\d+)\]", refusal(started, text, **keys))
    repeat = np.array(hint.groups(), int)
    assert started(text, repeat=repeat.tolist())[0].particles == repeat.prod()
    for fewer in repeat - np.eye(3, dtype=int):
        if (fewer >= (given or 1)).all():
            assert "over half" in refusal(started, text, repeat=fewer.tolist())


@pytest.mark.parametrize("has_box", [False, True])
def test_bare_frames_of_a_repeated_and_turned_start_are_matched(started, tmp_path, has_box):
    vectors = np.array([[1.9, 0, 0], [0.3, 1.9, 0], [-0.2, 0.4, 1.9]]) @ TURN
    atoms = Atoms(NAMES, (ARMS + 1) @ TURN, cell=vectors, pbc=True)
    atoms.wrap()
    atoms.new_array("mol", np.ones(4, int))
    fluid, _ = started(written(atoms), repeat=3, **CHIRAL)
    spec, whole = load_spec(tmp_path / "spec.toml"), atoms * 3
    found = FileSites("DCD", whole.positions, whole.cell[:] if has_box else None, None)
    matching = Matching(spec, resolve(spec, read_start(spec)), found, None)
    frame = matching.frame(found)
    bodies = matching.bodies(frame.sites, frame.cell)
    assert frame.cell.box == pytest.approx(fluid.cell.box) and bodies.rmsd < 1e-6
    assert bodies.centres == pytest.approx(fluid.start_centres)


def test_a_cif_of_ice_starts_a_crystal_of_mw(resolved, refusal, tmp_path):
    bulk("OO", "wurtzite", 4.5, u=3 / 8).write(tmp_path / "ice.cif")
    keys = f"system.start={tmp_path / 'ice.cif'}", "system.density=", "system.species.W.count="
    assert "system.repeat = [2, 3, 2] would" in refusal(resolved, "mw", *keys)
    assert resolved("mw", *keys, "system.repeat=[2,3,2]").system.particles == 48


def test_only_a_start_file_is_offered_a_repeat(resolved, refusal):
    assert "repeat" not in refusal(resolved, "argon-npt", "system.species.Ar.count=8")


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        (
            FILES["extxyz"],
            {"repeat": 10_000},
            "system.repeat: 4,000,000,000,000 sites in all are over the limit",
        ),
        (FILES["extxyz"], {"repeat": 2, "species": {"Ar": {"count": 4}}}, "with system.repeat has 32"),
        ("1\n\nAr 0 0 0\n", {"repeat": 2, "box": 9}, "has no cell to copy"),
        (written(argon(BOX, [[0, 0, 0], BOX[1]])), {"repeat": 2}, "particles 1 and 2"),
    ],
    ids=["too many", "count", "no cell", "an atom on both faces"],
)
def test_refused_repeats(started, refusal, text, keys, words):
    assert words in refusal(started, text, **keys)


def test_check_describes_the_cell(hmc, configs):
    box = f"system.box={(BOX @ TURN).tolist()}"
    printed = hmc("check", configs / "argon-npt.toml", "--set", box, "--set", "system.density=").stdout
    assert (
        re.search(r"box angles +85\.6\d+, 103\.93\d and 79\.695\d degrees", printed)
        and "is turned" in printed
    )
