"""The same four atoms, as each format's manual lets them be written, whole and cut short."""

import io
import itertools
import re

import numpy as np
import pytest
from ase import Atoms
from ase.io import write
from hypothesis import given, settings
from hypothesis import strategies as st

from hmc_cli.errors import InputError
from hmc_cli.formats.structures import lammps_dump, read_sites, xyz

POSITIONS = np.array([[0.5, 0.5, 0.5], [1.5, 0.6, 0.5], [0.6, 1.6, 0.5], [5.4, 0.5, 0.75]])
LATTICE = 'Lattice="6 0 0 0 6 0 0 0 6"'


def rows(layout, positions=POSITIONS):
    """A line for each atom, with its number `i`, type `t`, molecule `m` and coordinates `r`."""
    return "".join(
        layout.format(i=i, t=t, m=(i + 1) // 2, x=x, y=y, z=z, r=f"{x:.3f} {y:.3f} {z:.3f}") + "\n"
        for i, t, (x, y, z) in zip((1, 2, 3, 4), (1, 2, 2, 1), positions, strict=True)
    )


def frame(comment, layout="Ar {r}"):
    return f"4\n{comment}\n{rows(layout)}"


def data(style, layout, before="", after="", counts=""):
    box = "".join(f"0 6 {axis}lo {axis}hi\n" for axis in "xyz")
    return f"title\n\n4 atoms\n2 atom types\n{counts}\n{box}\n{before}Atoms {style}\n\n{rows(layout)}{after}"


def dump(columns="id type x y z", layout="{i} {t} {r}", box="pp pp pp\n0 6\n0 6\n0 6", positions=POSITIONS):
    heading = f"ITEM: TIMESTEP\n70\nITEM: NUMBER OF ATOMS\n4\nITEM: BOX BOUNDS {box}\nITEM: ATOMS {columns}\n"
    return heading + rows(layout, positions)


def gro(number):
    layout = "{i:5}AR      AR{i:5}" + "".join(f"{{{axis}:{number}}}" for axis in "xyz")
    return f"title\n    4\n{rows(layout)}   6.00000   6.00000   6.00000\n"


CELL = "6.0 0.0 0.0\n0.0 6.0 0.0\n0.0 0.0 6.0\n"
LABELS = "Atom Type Labels\n\n1 A\n2 B\n\n"
MASSES = "Masses\n\n1 1.0\n2 3.0\n\n"
CRYSTAL = "CRYST1    6.000    6.000    6.000  90.00  90.00  90.00 P 1           1\n"
PDB_ROWS = rows("ATOM  {i:5} AR    AR A{i:4}    {x:8.3f}{y:8.3f}{z:8.3f}  1.00  0.00")
HISTORY_FRAME = f"timestep 10 4 0 1 0.001 0.01\n{CELL}" + rows("AR {i} 39.9 0.0 0.0\n{r}")
CIF = (
    "data_four\n"
    + "".join(f"_cell_length_{axis} 6.0\n" for axis in "abc")
    + "".join(f"_cell_angle_{angle} 90\n" for angle in ("alpha", "beta", "gamma"))
    + "loop_\n_atom_site_label\n_atom_site_fract_x\n_atom_site_fract_y\n_atom_site_fract_z\n"
)
WHOLE = {
    "extended": frame(f"{LATTICE} Properties=species:S:1:pos:R:3"),
    "spaced keys": frame('lattice = "6, 0, 0, 0, 6, 0, 0, 0, 6" properties = "species:S:1:pos:R:3"'),
    "nested lattice": frame("Lattice=[[6, 0, 0], [0, 6, 0], [0, 0, 6]]"),
    "float32 angles": frame('Lattice="6 0 0 -2.6e-07 6 0 -2.6e-07 -2.6e-07 6"'),
    "positions last": frame(f"{LATTICE} Properties=id:I:1:Z:I:1:vel:R:3:pos:R:3", "{i} 18 9 9 9 {r}"),
    "atooms": frame("step:0 columns:id,pos cell:6.0,6.0,6.0"),
    "atooms radius": frame("step:0 columns:species,radius,position cell:6.0,6.0,6.0", "A 0.5 {r}"),
    "i-PI": frame("# CELL(abcABC): 6.0 6.0 6.0 90.0 90.0 90.0 Step: 0 positions{angstrom} cell{angstrom}"),
    "box in another unit": frame("box = 0.6 nm length_unit=angstrom"),
    "words and a box": frame("argon, lattice = fcc, cell: 3x3x3, box = 6 x 6 x 6"),
    "lattice constant": frame("lattice = 5.26 box=(6, 6, 6)"),
    "bare box": frame("6.0 6.0 6.0", "{i} {r}"),
    "atomic numbers": frame(LATTICE, "18 {r}"),
    "index and name": frame(LATTICE, "{i} Ar {r}"),
    "fortran": frame(LATTICE, "Ar\t{x:.3f}D+00\t+{y:.3f}d0\t{z:.3f}E+00"),
    "two frames": frame(LATTICE) + frame("the box is as before"),
    "atomic": data("# atomic", "{i} {t} {r}"),
    "accelerated": data("# atomic/kk", "{i} {t} {r} 0 0 0"),
    "sphere": data("# sphere", "{i} {t} 1 1 {r} 0 0 0"),
    "ellipsoid": data("# ellipsoid", "{i} {t} 0 1 {r}"),
    "dipole": data("# dipole", "{i} {t} 0 {r} 0 0 1"),
    "hybrid": data("# hybrid", "{i} {t} {r} 0 0 0 0 0"),
    "listed columns": data("# atom-ID atom-type diameter density x y z", "{i} {t} 1 1 {r}"),
    "unnamed charge": data("", "{i} {t} -0.5 {r}"),
    "unnamed molecular": data("", "{i} 7 {t} {r}"),
    "unnamed full": data("", "{i} {m} {t} 0.5 {r}", MASSES),
    "loose header": data("#atomic", " {i}\t0{t}  {r} # note").replace(" atom types", "\tatom   types # two"),
    "labels, molecules 0": data("# molecular", "{i} 0 T{t} {r}", "Atom Type Labels\n\n1 T1\n2 T2\n\n"),
    "labels, molecules": data("# molecular", "{i} {m} T{t} {r}", "Atom Type Labels\n\n1 T1\n2 T2\n\n"),
    "labels unused": data("# molecular", "{i} 0 {t} {r}", LABELS + "Masses\n\nA 1\nB 1\n\n"),
    "dump": dump(),
    "two dumps": "ITEM: UNITS\nlj\nITEM: TIME\n0.0\n" + dump() + "ITEM: TIME\n0.1\n" + dump(),
    "appended dump": dump()[:-30] + dump(),
    "upright triclinic": dump(box="xy xz yz pp pp pp\n0 6 0\n0 6 0\n0 6 0"),
    "general triclinic": dump(box="abc origin pp pp pp\n6 0 0 0\n0 6 0 0\n0 0 6 0"),
    "scaled": dump("id type xs ys zs", "{i} {t} {x:.15f} {y:.15f} {z:.15f}", positions=POSITIONS / 6),
    "gro": gro("8.3f"),
    "touching gro": gro("10.8f"),
    "two gros": gro("13.8f") * 2,
    "pdb": f"{CRYSTAL}{PDB_ROWS}END\n",
    "two pdbs": f"CRYST1 6 6 6 90 90 90\nMODEL 1\n{PDB_ROWS}ENDMDL\nMODEL 2\n{PDB_ROWS}ENDMDL\n",
    "nist": "6 6 6\n4\n" + rows("{i} {r}"),
    "nist molecules": "6 6 6\n2\n" + rows("{i} {r} N"),
    "allen-tildesley": "4\n6.0\n" + rows("{r}"),
    "config": f"title\n0 1 4\n{CELL}" + rows("AR {i}\n{r}"),
    "revcon": f"title\n2 2 4 100 0.001\n{CELL}" + rows("LJ {i}\n{r}\n1.0 1.0 1.0\n2.0 2.0 2.0"),
    "history": f"title\n0 1 4 2 18\n{HISTORY_FRAME * 2}",
    "poscar": f"four\n1.0\n{CELL}Ar\n4\nCartesian\n" + rows("{r}"),
    "cif": CIF + rows("Ar{i} {x:.15f} {y:.15f} {z:.15f}", POSITIONS / 6),
}


@pytest.fixture
def read(tmp_path):
    def call(text):
        (tmp_path / "start").unlink(missing_ok=True)  # Replacing a file's contents waits for the disk.
        (tmp_path / "start").write_text(text)
        return read_sites(tmp_path / "start")

    return call


@pytest.mark.parametrize("name", WHOLE)
def test_every_dialect_with_and_without_a_final_newline(read, name):
    for text in (WHOLE[name], WHOLE[name].rstrip(), WHOLE[name] + "\n\n"):
        found = read(text)
        np.testing.assert_allclose(found.positions, POSITIONS, atol=1e-12)
        np.testing.assert_allclose(found.cell, 6 * np.eye(3), atol=1e-6)
        assert "cut short" not in " ".join(found.warnings)
        if found.format.startswith("LAMMPS"):
            assert found.namings[0].tolist() == ["1", "2", "2", "1"]


@pytest.mark.parametrize(
    "name",
    [
        "extended",
        "two frames",
        "atomic",
        "unnamed full",
        "dump",
        "two dumps",
        "gro",
        "two gros",
        "pdb",
        "two pdbs",
        "nist",
        "nist molecules",
        "allen-tildesley",
        "config",
        "revcon",
        "history",
        "poscar",
    ],
)
def test_no_cut_gives_other_atoms_in_silence(read, name):
    text = WHOLE[name]
    for length in range(len(text)):
        try:
            found = read(text[:length])
        except InputError:
            continue
        if "cut short" not in " ".join(found.warnings):
            if name == "nist molecules" and len(found.positions) == 2:
                continue  # Two molecules of one site each: a whole file of its own.
            np.testing.assert_allclose(found.positions, POSITIONS, atol=1e-12, err_msg=text[:length])
            np.testing.assert_allclose(found.cell, 6 * np.eye(3), err_msg=text[:length])


@pytest.mark.parametrize("name", ["two frames", "two dumps", "two gros", "two pdbs", "history"])
@pytest.mark.parametrize("missing", [25, 40])
def test_a_killed_trajectory_gives_its_last_whole_frame(read, name, missing):
    found = read(WHOLE[name][:-missing])
    np.testing.assert_allclose(found.positions, POSITIONS)
    assert "frame 1, the last whole one" in found.warnings[0]


@pytest.mark.parametrize("whole", [frame(LATTICE), dump()])
def test_a_cut_inside_the_last_number(read, whole):
    assert read(whole + whole[:-4]).positions[3, 2] == 0.75
    assert "cut short" in read(whole[:-4]).warnings[0]


def test_a_cut_after_the_atoms_is_a_warning(read):
    text = data("# bond", "{i} {m} {t} {r}", after="\nBonds\n\n1 1 1 2\n", counts="2 bonds\n")
    assert "1 of 2 lines under `Bonds`" in read(text).warnings[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (data("# peri", "{i} {t} 1 1 {r}"), "atom style, `peri`"),
        (data("# atomic", "{i} {t} 0 {r}"), "6 columns, but the atom style `atomic` has 5"),
        (data("", "{i} {m} {t} {r}"), "`Atoms # charge` or `Atoms # molecular`"),
        (data("", "{i} {t} 1 1 {r}"), "`Atoms # full` or `Atoms # sphere`"),
        (data("# atomic", "{i} C {r}"), "atom type `C`"),
        (data("# atomic", "{i} {t} {r}").replace("0 6 zlo zhi", ""), "no `zlo zhi` line"),
        ("ITEM: UNITS\nimperial\n" + dump(), "`imperial`"),
        (dump().replace("OF ATOMS", "OF ENTRIES"), "dump of entries"),
        (dump("id type x y vz"), "no x, y and z"),
        (frame('Lattice="6 0 0 0 6"'), "3 edges, or 9 numbers"),
        (frame("cell:6.0,6.0"), "3 edges, or 9 numbers"),
        (frame("columns:species,radius"), "lists no position"),
        (frame("Properties=species:S:pos"), "name:type:columns"),
        (frame("", "{i} {t} {r}"), "`index type x y z`"),
        (frame("", "Ar {x} ******** {z}"), "`********` is not a number"),
        (WHOLE["poscar"].replace("Ar\n", ""), "element symbols"),
        (CIF + "_atom_site_occupancy\nAr1 0 0 0 0.5\n", "partly occupied"),
    ],
)
def test_what_is_not_obeyed_is_refused_by_name(read, refusal, text, expected):
    assert expected in refusal(read, text)


def test_positions_are_taken_in_the_unit_of_the_box(read):
    found = read(frame("box = 6 nm"))
    assert (found.length_unit, found.cell[0, 0]) == ("nm", 6)
    assert "length_unit=nm" in found.warnings[0]


def test_wide_gro_keeps_every_digit(read):
    text = "t\n1\n    1AR      AR    1  10.12345678-100.10000001   0.10000000\n12 12 12\n"
    assert read(text).positions.tolist() == [[10.12345678, -100.10000001, 0.1]]


@pytest.mark.parametrize("layout", ["1 {r} 0.1 0.2 0.3", "1 {r} 0.1 0.2", "Ar                  {r}"])
def test_a_step_for_a_comment_is_no_box(read, layout):
    found = read(frame("100", layout))
    assert (found.format, found.cell, found.positions.tolist()) == ("XYZ", None, POSITIONS.tolist())


def test_a_cif_is_filled_by_its_symmetry(read):
    found = read(CIF.replace("loop_", "_symmetry_space_group_name_H-M 'F m -3 m'\nloop_") + "Ar1 0 0 0\n")
    assert [naming.tolist() for naming in found.namings] == [["Ar1"] * 4, ["Ar"] * 4]
    assert sorted(found.positions.sum(axis=1)) == pytest.approx([0, 6, 6, 6])


@pytest.mark.parametrize("group", ["F m -3 m", "P 21 21 21", "P 1 21 1", "P -1"])
def test_a_pdb_is_not_filled_by_its_symmetry(read, group):
    assert f"`{group}`" in read(WHOLE["pdb"].replace("P 1       ", f"{group:10}")).warnings[0]
    assert not read(WHOLE["pdb"]).warnings


def test_ase_trajectory(tmp_path, refusal):
    last = Atoms("Ar4", POSITIONS, cell=[6, 6, 6], pbc=True, charges=[1, -1, 0, 0])
    path = tmp_path / "md@1.traj"
    write(path, [Atoms("Ar4", POSITIONS + 1, cell=[7, 7, 7], pbc=True), last])
    found = read_sites(path)
    assert (found.positions.tolist(), found.charges.tolist()) == (POSITIONS.tolist(), [1, -1, 0, 0])
    assert found.cell[0, 0] == 6
    path.write_bytes(path.read_bytes()[:400])
    assert "cut short" in refusal(read_sites, path)


def test_what_a_data_file_says_of_each_site(read):
    text = data("# full", "{i} {m} {t} 0.{i} {r} 0 0 {i}", MASSES, "\nBonds\n\n1 1 3 4\n", "1 bonds\n")
    first = "1 1 1 0.1 0.500 0.500 0.500 0 0 1\n"
    found = read(text.replace(first, "").replace("\nBonds", f"{first}\nBonds"))
    assert (found.charges.tolist(), found.masses.tolist()) == ([0.1, 0.2, 0.3, 0.4], [1, 3, 3, 1])
    assert (found.molecule_ids.tolist(), found.bonds.tolist()) == ([1, 1, 2, 2], [[2, 3]])
    assert found.images[:, 2].tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(("module", "text"), [(xyz, frame(f"{LATTICE} step=70")), (lammps_dump, dump())])
def test_frames_are_streamed(module, text):
    endless = itertools.cycle(io.StringIO(text))
    frames = [frame.sites() for frame in itertools.islice(module.frames(endless), 3)]
    assert [(found.step, found.rounding) for found in frames] == [(70, 0.001)] * 3


@pytest.mark.parametrize(("style", "rounding"), [(".2f", 1e-2), ("g", 1e-4), (".8e", 1e-7)])
def test_rounding_is_that_of_the_coarsest_coordinate(read, style, rounding):
    layout = "{i} {t} " + " ".join(f"{{{axis}:{style}}}" for axis in "xyz")
    assert read(dump(layout=layout, positions=POSITIONS * np.pi)).rounding == pytest.approx(rounding)


def test_a_dump_says_how_to_unwrap(read):
    assert (read(dump()).unwrapped, read(dump()).images) == (False, None)
    assert read(dump("id type xu yu zu")).unwrapped
    assert read(dump("id type x y z ix iy iz", "{i} {t} {r} -1 0 {i}")).images[3].tolist() == [-1, 0, 4]
    assert read(dump("id type x y z xu yu zu", "{i} {t} {r} {x} {y} 12.6")).images[3].tolist() == [0, 0, 2]


@settings(max_examples=200)
@given(st.sampled_from(list(WHOLE.values())), st.data())
def test_a_damaged_file_is_read_or_refused_in_our_words(tmp_path_factory, text, data):
    cut = data.draw(st.integers(0, len(text)))
    filling = data.draw(st.sampled_from(["", "\n", "x", "0", " ", "-", "#", "²", "nan"]))
    path = tmp_path_factory.getbasetemp() / "damaged"
    path.unlink(missing_ok=True)
    path.write_text(text[:cut] + filling + text[cut + data.draw(st.integers(0, 90)) :])
    try:
        assert read_sites(path).positions.shape[1] == 3
    except InputError as error:
        assert not re.search("literal|unpack|zip|array|convert|operand|shape|empty seq", str(error))
