import gzip

import numpy as np
import pytest

from hmc_cli.resolve.matching.start import read_start
from hmc_cli.spec.loading import load_spec

# Three atoms in a box of 20 x 30 x 40, in each format. The names are not chemical elements.
POSITIONS = np.array([[1, 2, 3], [5, 6, 7], [15, 12, -4]])
ROWS = "Q 1 2 3\nZz 5 6 7\nQ 15 12 -4\n"
LATTICE = 'Lattice="20 0 0 0 30 0 0 0 40"'
PDB_ATOMS = """\
ATOM      1 Q    RES A   1       1.000   2.000   3.000  1.00  0.00
ATOM 100002 ZZ   RES AA000       5.000   6.000   7.000  1.00  0.00
HETATM    3 Q    RES A   3      15.000  12.000  -4.000
"""
DUMP = (
    "ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n3\nITEM: BOX BOUNDS pp pp pp\n0 20\n0 30\n0 40\nITEM: ATOMS "
)
DATA = "title\n\n3 atoms\n2 atom types\n\n-10 10 xlo xhi\n0 30 ylo yhi\n0 40 zlo zhi\n\n"
FILES = {
    "extended xyz": f"3\n{LATTICE} Properties=species:S:1:pos:R:3\n{ROWS}",
    "xyz frames": f"1\n\nQ 0 0 0\n\n3\nit's a cell: 20 30 40 90 90 90\n{ROWS}\n\n",
    "pdb models": "CRYST1   20.000   30.000   40.000  90.00  90.00  90.00 P 1\n"
    f"MODEL 1\n{PDB_ATOMS.replace('.000', '.500')}ENDMDL\nMODEL 2\n{PDB_ATOMS}ENDMDL\nEND\n",
    "gro": "\n    3\n    1RES      Q    1   1.000   2.000   3.000\n"
    "    2RES     ZZ    2   5.000   6.000   7.000\n"
    "    3RES      Q    3  15.000  12.000  -4.000\n 20 30 40\n",
    "wide gro": "t\n3\n    1RES     Q1    1   1.00000   2.00000   3.00000\n"
    "    2RES    ZZ1    2   5.00000   6.00000   7.00000\n"
    "    3RES     Q2    3  15.00000  12.00000  -4.00000\n20 30 40",
    "data": f"{DATA}Masses\n\n1 1 # Q\n2 1 # Zz\n\nAtoms\n\n3 1 15 12 -4\n1 1 1 2 3\n2 2 5 6 7\n",
    "labelled data": f"{DATA}Atom Type Labels\n\n1 Q\n2 Zz\n\nAtoms # full\n\n"
    "2 0 Zz 0 5 6 7\n3 0 Q 0 15 12 -4\n1 0 Q 0 1 2 3\n",
    "dump": f"{DUMP}id type element xs ys zs\n"
    "3 1 Q 0.75 0.4 -0.1\n1 1 Q 0.05 0.0666666666667 0.075\n2 2 Zz 0.25 0.2 0.175\n",
}
SPECIES = {"Q": {}, "Zz": {}}
PHYSICAL = {name: {"sigma": "2 A", "epsilon": "1 K", "mass": "1 amu"} for name in SPECIES}
BARE = f"3\nno box here\n{ROWS}"


@pytest.mark.parametrize("name", FILES)
def test_a_reduced_spec_takes_numbers_as_they_stand(started, name):
    fluid, notes = started(FILES[name], species=SPECIES)
    np.testing.assert_allclose(fluid.positions, POSITIONS, atol=1e-10)
    np.testing.assert_allclose(fluid.cell.edges, [20, 30, 40])
    assert fluid.atom_species.tolist() == [0, 1, 0]
    assert "as they stand" in notes


@pytest.mark.parametrize("name", FILES)
def test_a_physical_spec_converts_and_states_the_unit(started, name):
    fluid, notes = started(FILES[name], species=PHYSICAL, cutoff="5 A")
    unit, sigma = ("nm", 0.2) if "gro" in name else ("angstrom", 2)
    np.testing.assert_allclose(fluid.positions, POSITIONS / sigma, atol=1e-10)
    assert f"in {unit}" in notes


@pytest.mark.parametrize(
    ("text", "keys", "edge"),
    [
        (FILES["extended xyz"], {"start_length_unit": "nm"}, 100),
        (FILES["extended xyz"], {"start_length_unit": "sigma"}, 20),
        (FILES["data"].replace("title", "via write_data, units = lj"), {}, 20),
        (FILES["data"].replace("title", "via write_data, units = nano"), {}, 100),
        ("ITEM: UNITS\nlj\n" + FILES["dump"], {}, 20),
    ],
)
def test_stated_units(started, text, keys, edge):
    assert started(text, species=PHYSICAL, cutoff="5 A", **keys)[0].cell.edges[0] == pytest.approx(edge)


@pytest.mark.parametrize("text", ["8 8 8\n2\n1 0 0 0\n2 1.5D0 0 0\n", "2\n8.0\n0 0 0 9 9 9\n1.5 0 0 9 9 9\n"])
def test_files_without_names(started, refusal, text):
    fluid, _ = started(text)
    assert (fluid.positions[1, 0], fluid.cell.edges.tolist()) == (1.5, [8, 8, 8])
    assert "exactly one" in refusal(started, text, species=SPECIES)


def test_gzipped_windows_file(started, tmp_path):
    (tmp_path / "s.gz").write_bytes(gzip.compress(FILES["gro"].replace("\n", "\r\n").encode("utf-16")))
    np.testing.assert_allclose(started(tmp_path / "s.gz", species=SPECIES)[0].positions, POSITIONS)


def test_the_spec_supplies_a_missing_box(started):
    assert started(BARE, species=SPECIES, box=[9, 10, 11])[0].cell.edges.tolist() == [9, 10, 11]
    assert started(BARE, species=SPECIES, density=0.003)[0].cell.edges == pytest.approx([10] * 3)


XYZ = FILES["extended xyz"]


@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [
        (BARE, {}, "no box; give system.box or system.density"),
        (XYZ.replace("20 0 0 0 30 0", "20 0 0 10 0 0"), {}, "its three vectors lie in one plane"),
        (XYZ.replace("20 0 0 0 30 0", "20 0 0 0 0 0"), {}, "an edge that is zero"),
        (XYZ.replace("20 0 0 0", "2e300 0 0 1"), {}, "out of range"),
        (FILES["xyz frames"].replace("90 90 90", "20 20 100"), {}, "angles that no cell can have"),
        (FILES["data"].replace("zhi", "zhi\n1 0 0 xy, xz, yz"), {}, "end it in `xy xz yz`"),
        (FILES["data"].replace("-10 10", "10 -10"), {}, "negative edge"),
        (XYZ.replace("20 0 0 0", "20 0 0 5").replace("15 12 -4", "10.001 36 7"), {}, "particles 2 and 3"),
        (XYZ.replace("Zz", "Kr"), {}, 'unknown species "Kr"'),
        (XYZ, {"density": 0.5}, "system.density: 0.5 disagrees with the start file's box"),
        (XYZ, {"box": 20}, "system.box: 20 x 20 x 20 disagrees"),
        (
            XYZ,
            {"species": {"Q": {"count": 3}, "Zz": {}}},
            "system.species.Q.count: 3, but the start file has 2",
        ),
        (XYZ.replace("15 12 -4", "1 2 3"), {}, "particles 1 and 3"),
        (XYZ.replace("15 12 -4", "25.001 6 -33"), {}, "particles 2 and 3"),
        (XYZ.replace("15", "nan"), {}, "particle 3 has a coordinate that is not finite"),
        (XYZ.replace("15", "15,5"), {}, "comma"),
        (XYZ.replace("3\n", "4\n", 1), {}, "cut short"),
        (XYZ.replace("3\n", "2\n", 1), {}, "extra lines"),
        (XYZ.replace("3\n", "99999999999\n", 1), {}, "over the limit"),
        (FILES["data"].replace("3 atoms", "2 atoms"), {}, "extra lines"),
        (FILES["data"].replace("3 1 15", "2 1 15"), {}, "id 2 appears twice"),
        ("Dear diary\n", {}, "known format"),
        ("", {}, "empty"),
    ],
)
def test_refusals(started, refusal, text, keys, expected):
    assert expected in refusal(started, text, **({"species": SPECIES} | keys))


DIMER = {"D": {"sites": [{"species": "Q", "position": [0, 0, 0]}, {"species": "Zz", "position": [1, 0, 0]}]}}


def test_molecules_go_first_and_may_cross_the_boundary(started, refusal):
    text = f"5\n{LATTICE}\nW 9 9 9\nQ 0.5 0 0\nZz 19.5 0 0\nQ 5 5 5\nZz 5 6 5\n"
    keys = {"species": SPECIES | {"W": {}}, "molecules": DIMER}
    fluid, _ = started(text, **keys)
    assert (fluid.molecules[0].count, fluid.site_species.tolist()) == (2, [0, 1, 0, 1, 2])
    assert fluid.positions[:, 0].tolist() == [0.5, 19.5, 5, 5, 9]
    assert "molecule 2 of the start file" in refusal(started, text.replace("5 6 5", "5 6.2 5"), **keys)
    assert "are in no molecule" in refusal(started, text.replace("W", "Q"), **keys)


def test_molecule_numbers_tell_free_atoms_from_sites(started):
    text = (
        f"4\n{LATTICE} Properties=species:S:1:pos:R:3:mol:I:1\nQ 9 9 9 0\nQ 0 0 0 7\nZz 4 4 4 0\nZz 0 0 1 7\n"
    )
    fluid, _ = started(text, species={"Q": {"count": 1}, "Zz": {"count": 1}}, molecules=DIMER)
    assert fluid.positions[:, 2].tolist() == [0, 1, 9, 4]


def test_a_quaternion_turns_the_body_anticlockwise(started):
    fluid, _ = started(f"1\n10\n2 2 2 {0.5**0.5} 0 0 {0.5**0.5}\n", species=SPECIES, molecules=DIMER)
    np.testing.assert_allclose(fluid.positions, [[2, 1.5, 2], [2, 2.5, 2]])


def dimers(numbers, charge=0, bonds=""):
    rows = zip(numbers, "1212", ["2 2 2", "3 2 2", "2 6 2", "3 6 2"], strict=True)
    atoms = "".join(f"{n} {mol} {kind} {charge} {at}\n" for n, (mol, kind, at) in enumerate(rows, 1))
    header = DATA.replace("3 atoms", "4 atoms\n2 bonds" if bonds else "4 atoms")
    return f"{header}Masses\n\n1 1 # Q\n2 1 # Zz\n\nAtoms # full\n\n{atoms}{bonds}"


BONDS = "\nBonds\n\n1 1 1 2\n2 1 3 4\n"


@pytest.mark.parametrize("numbers", ["0011", "1100", "0000", "1122", "9944"])
def test_molecules_may_be_numbered_from_zero_or_not_at_all(started, numbers):
    fluid, remarks = started(dimers(numbers, bonds=BONDS), species=SPECIES, molecules=DIMER)
    assert (fluid.molecules[0].count, fluid.particles, "warning" in remarks) == (2, 2, False)


def test_wrong_molecule_numbers_are_blamed(started, refusal):
    assert "molecule number" in refusal(started, dimers("1112"), species=SPECIES, molecules=DIMER)


def test_what_the_run_ignores_is_a_warning(started):
    remarks = started(dimers("0011", 0.5, BONDS), species={"Q": {}, "Zz": {"mass": 2}})[1]
    charges, bonds, molecules, mass = remarks.split("warning: ")[1:]
    assert "charges are not used" in charges
    assert "bonds" in bonds and "[system.molecules.NAME]" in bonds
    assert "molecule numbers are not used for 2" in molecules and "[system.molecules.NAME]" in molecules
    assert "system.species.Zz.mass = 1" in mass
    assert "warning" not in started(dimers("1234"), species=SPECIES)[1]
    assert "residues" in started(FILES["gro"].replace("2RES", "1RES"), species=SPECIES)[1]


def test_check_prints_the_warnings(hmc, started):
    started(dimers("1122", 0.5), species=SPECIES)
    assert "warning: start: its charges" in hmc("check", "spec.toml").stderr


def test_numbers_in_place_of_names(started):
    rows = "{} 1 2 3\n{} 5 6 7\n{} 15 12 -4\n"
    assert started(f"3\n{LATTICE}\n{rows.format(1, 2, 3)}")[0].atom_species.tolist() == [0, 0, 0]
    fluid, _ = started(f"3\n{LATTICE}\n{rows.format(1, 2, 3)}", species={"3": {}, "2": {}, "1": {}})
    assert fluid.atom_species.tolist() == [2, 1, 0]
    fluid, _ = started(f"3\n{LATTICE}\n{rows.format(36, 18, 36)}", species={"Ar": {}, "Kr": {}})
    assert fluid.atom_species.tolist() == [1, 0, 1]


def test_bare_numbers_in_a_comment_are_a_box_only_if_the_spec_has_none(started):
    text = f"3\n20 30 40\n{ROWS}"
    assert started(text, species=SPECIES)[0].cell.edges.tolist() == [20, 30, 40]
    fluid, remarks = started(text, species=SPECIES, box=9)
    assert fluid.cell.edges.tolist() == [9, 9, 9] and "may be a box of 20 x 30 x 40" in remarks


def test_the_order_of_the_file_is_kept(started, tmp_path):
    started(f"3\n{LATTICE}\nW 9 9 9\nQ 5 5 5\nZz 5 6 5\n", species=SPECIES | {"W": {}}, molecules=DIMER)
    assert read_start(load_spec(tmp_path / "spec.toml")).file_order.tolist() == [1, 2, 0]
