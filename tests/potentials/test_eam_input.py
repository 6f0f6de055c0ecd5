"""The files and keys of embedded-atom metals, as far as `hmc check` goes."""

import gzip
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hmc_cli.model.cell import Cell
from hmc_cli.potentials.eam import start
from hmc_cli.potentials.eam.dynamo import read_eam
from hmc_cli.potentials.eam.effective import walls_of
from hmc_cli.resolve.doubts import doubts
from hmc_cli.running.identity import state_point
from scripts import copper_table
from tests.potentials import metals
from tests.potentials.metals import counted, fcc, funcfl, metal, setfl, write_spec, write_xyz

ALLOY = setfl(2)


def numbers(text):
    tables = read_eam(text).tables
    return np.concatenate(
        [curve.values for row in (tables.embeddings, *tables.densities, *tables.pairs) for curve in row]
    )


def with_line(text, number, change):
    lines = text.split("\n")
    lines[number - 1] = change(lines[number - 1])
    return "\n".join(lines)


@given(st.integers(1, 3), st.booleans(), st.integers(1, 9))
def test_each_function_is_found_in_its_place(count, fs, width):
    found = read_eam(setfl(count, fs, width=width))
    assert found.format == ("Finnis-Sinclair" if fs and count > 1 else "setfl")
    assert dict(zip(found.elements, found.masses, strict=True)) == dict(list(metals.ELEMENTS.items())[:count])
    r, rho = np.linspace(2, 4.5, 7), np.linspace(10, 150, 7)
    for a, b in np.ndindex(count, count):
        assert found.tables.embedding(a, rho)[0] == pytest.approx(metals.embedding(a, rho), rel=1e-5)
        assert found.tables.density(a, b, r)[0] == pytest.approx(metals.density(a * fs, b, r), rel=1e-5)
        assert found.tables.pair(a, b, r)[0] == pytest.approx(metals.repulsion(a, b, r), rel=1e-4)


@pytest.mark.parametrize("number", [29, 1, 0])
def test_a_funcfl_file_has_a_charge_and_no_name(number):
    found, r = read_eam(funcfl(number)), np.linspace(2, 4.5, 7)
    assert (found.format, found.elements) == ("funcfl", ("Cu",))
    assert found.tables.pair(0, 0, r)[0] == pytest.approx(metals.repulsion(0, 0, r), rel=1e-4)


def test_the_embedding_goes_on_in_a_straight_line():
    values, slopes = read_eam(setfl()).tables.embedding(0, np.array([200.0, 300.0]))
    assert slopes == pytest.approx(-0.6 / np.sqrt(201), rel=2e-3)
    assert values[1] - values[0] == pytest.approx(100 * slopes[0])


@pytest.mark.parametrize(
    "change",
    [
        lambda text: re.sub(r"(?<=\d)e", "D", text),
        lambda text: re.sub(r"(?<=\d)e([+-])", r"\g<1>0", text),
        lambda text: text.replace(" ", "\t").replace("\n", " \n\n"),
        lambda text: text.replace(" ", ", "),
        lambda text: text.replace("-", "−"),
        lambda text: text.replace(" 3.6 fcc", ""),
        lambda text: text.replace("fcc", "fcc # face-centred"),
        lambda text: "One more comment\n" + text.rstrip(),
    ],
)
def test_other_spellings_give_the_same_numbers(change):
    np.testing.assert_equal(numbers(change(ALLOY)), numbers(ALLOY))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_any_encoding_and_compression_is_the_same_state_point(tmp_path, encoding):
    saved = gzip.compress(("Ångström " + ALLOY).replace("\n", "\r\n").encode(encoding))
    same, plain, other = (metal(tmp_path, text, **counted(Cu=108)) for text in (saved, ALLOY, funcfl()))
    assert state_point(same, {}) == state_point(plain, {}) != state_point(other, {})


def test_a_file_in_real_units_is_converted():
    energies = [
        read_eam(first + setfl()).tables.embedding(0, np.array(20.0))[0] for first in ("UNITS: real ", "")
    ]
    assert energies[0] * 23.060549 == pytest.approx(energies[1])


FAULTS = {
    "cut short in the pair Ag-Ag": ALLOY[:-500],
    "cut short in its last number": setfl(pair=lambda a, b, r: 1e-9 + 0 * r)[:-5],
    "cut short before the tables of Ag": ALLOY[: ALLOY.index("29 107")],
    "too many numbers: .* 2 more follow": ALLOY + "0.0 0.0\n",
    "should give the atomic number and mass of Ag": with_line(ALLOY, 9, lambda line: line + " 1.0"),
    'line 8 has "nan" as number 6': with_line(ALLOY, 8, lambda line: "nan " + line.partition(" ")[2]),
    'line 60 has "1e999"': with_line(ALLOY, 60, lambda line: "1e999 " + line.partition(" ")[2]),
    "an ADP file": ALLOY + metals.in_lines(np.zeros(6 * metals.POINTS)),
    "an eam/cd file": ALLOY + "2 1.0 -0.5 0.25\n",
    "an eam/he file": with_line(ALLOY, 5, lambda line: line + " 137.8"),
    "a MEAM file": "# elt lat z ielement atwt\n# t0 t1 t2 t3 rozero ibar\n'Cu' 'fcc' 12 29 63.546\n",
    "not a funcfl, setfl or Finnis-Sinclair file": "",
    "must have their number": ALLOY.replace("2 Cu Ag", "3 Cu Ag"),
    "2,000,000 points; use 6 to 1,000,000": with_line(ALLOY, 5, lambda line: "2000000" + line[3:]),
    "tables that end at": ALLOY.replace(" 5.0\n", " 9.0\n"),
    "must give positive steps": ALLOY.replace(" 5.0\n", " -5.0\n"),
    "UNITS: si": "UNITS: si " + ALLOY,
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_faulty_file_is_refused(hmc, tmp_path, message):
    done = hmc("check", write_spec(tmp_path, FAULTS[message], **counted(Cu=108)))
    assert done.returncode == 2
    assert re.search(f"system.file: metal.eam: .*{message}", done.stderr), done.stderr


@given(st.sampled_from([ALLOY, setfl(2, True), funcfl()]), st.floats(0, 0.999))
def test_no_cut_goes_unnoticed(text, share):
    with pytest.raises(ValueError):
        read_eam(text[: int(share * (len(text) - 25))])


@given(
    st.sampled_from([ALLOY, funcfl()]),
    st.integers(0, 200),
    st.integers(0, 9),
    st.text("0189.-e#\n Cu²", max_size=6),
)
def test_a_damaged_header_is_read_or_refused(text, place, length, typed):
    try:
        found = read_eam(text[:place] + typed + text[place + length :])
    except ValueError as error:
        assert re.match("it |its |line ", str(error))
    else:
        assert np.isfinite(walls_of(found.tables)).all()


def test_species_are_any_of_the_elements_in_any_case(tmp_path):
    keys = counted(ni=60, CU=48)
    keys["species"]["CU"]["mass"] = "65 amu"
    run = metal(tmp_path, setfl(3, True), **keys)
    assert run.system.species == ("ni", "CU")
    assert run.system.masses * run.units.mass == pytest.approx([58.693, 65])
    given = run.system.terms[0].tables.density(0, 1, np.array(0.25 / run.units.length))[0]
    assert given == pytest.approx(metals.density(2, 0, 2.5), rel=1e-5)


@pytest.mark.parametrize("species", [{}, {"Ni": {"mass": "62 amu"}}])
def test_a_start_file_may_name_the_species(tmp_path, species):
    file = write_xyz(tmp_path, ["NI", "cu", "cu"] * 36, fcc(3), 10.8 * np.eye(3))
    fluid = metal(tmp_path, setfl(3), start=file, species=species).system
    assert dict(zip(fluid.species, fluid.species_counts, strict=True)) == {"Cu": 72, "Ag": 0, "Ni": 36}
    assert not fluid.pair_energies[fluid.species.index("Ag")].any()


def test_numbered_types_go_by_mass(tmp_path):
    atoms = "".join(f"{n + 1} {1 + (n < 8)} {x} {y} {z}\n" for n, (x, y, z) in enumerate(fcc(3)))
    bounds = "".join(f"0 10.8 {axis}lo {axis}hi\n" for axis in "xyz")
    text = (
        f"title\n\n108 atoms\n2 atom types\n{bounds}\nMasses\n\n1 58.71\n2 63.55\n\nAtoms # atomic\n\n{atoms}"
    )
    (tmp_path / "start.data").write_text(text)
    assert metal(tmp_path, setfl(3), start="start.data").system.species_counts.tolist() == [8, 0, 100]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (counted(Au=108), "system.species.Au: metal.eam has no such element; .* Cu, Ag,"),
        ({"density": "8 g/cm^3"}, r"system.species: missing; add a table such as \[system.species.Cu\]"),
        (counted(Cu=32), "its potential reaches 5 A, over half the box"),
        (
            counted(0.5, Cu=864),
            "gives Cu an electron density of .* beyond the embedding table, which ends at 200",
        ),
    ],
)
def test_a_spec_that_does_not_suit_its_file_is_refused(tmp_path, refusal, keys, message):
    assert re.search(message, refusal(metal, tmp_path, ALLOY, **keys))


def test_a_reduced_spec_is_refused(example, refusal):
    bare = "ensemble.temperature=1", "ensemble.pressure=", "system.density=0.8"
    assert "ensemble.temperature: 1 has no unit" in refusal(example, "copper", *bare)


def test_overlaps_beyond_the_embedding_table_are_refused(tmp_path, refusal):
    positions = fcc(3)
    positions[1] = positions[0] - [0.5, 0, 0]  # Across the boundary.
    file = write_xyz(tmp_path, ["Cu"] * 108, positions, 10.8 * np.eye(3))
    assert "beyond the embedding table" in refusal(metal, tmp_path, setfl(rho=metals.RHO / 4), start=file)


@pytest.mark.parametrize("most", [1000, 50])
def test_the_densities_of_a_start_are_those_of_all_pairs(tmp_path, monkeypatch, most):
    monkeypatch.setattr(start, "_MOST_ATOMS", most)
    rng, vectors = np.random.default_rng(0), np.array([[14.4, 0, 0], [3.6, 14.4, 0], [-3.6, 3.6, 14.4]])
    file = write_xyz(tmp_path, rng.choice(["Cu", "Ag"], 256), fcc(4) + rng.normal(0, 0.2, (256, 3)), vectors)
    fluid = metal(tmp_path, setfl(2, True), start=file).system
    tables = fluid.terms[0].tables
    slow = metals.all_pairs(tables, fluid.atom_species, fluid.positions, Cell(fluid.cell.box)).densities
    found = start._densities(tables, fluid)[1]
    assert found.max() == pytest.approx(slow.max())
    assert len(found) == min(most, 256) and np.isclose(found[:, None], slow).any(axis=1).all()


def turning_over(a, b, r):
    return metals.repulsion(a, b, r) * np.tanh(4 * (r - 1.5))


def finite(a, b, r):
    return metals.repulsion(a, b, np.maximum(r, 1.75))


@pytest.mark.parametrize("pair", [turning_over, finite])
def test_a_wall_that_ends_gets_a_hard_core_and_a_warning_if_it_is_within_reach(tmp_path, pair):
    cold, hot = (metal(tmp_path, setfl(pair=pair), kelvin, **counted(Cu=108)) for kelvin in (100, 3000))
    assert 10 * hot.units.length * hot.system.terms[0].walls.hard_core[0, 0] == pytest.approx(1.75, abs=0.1)
    assert doubts(cold) == []
    assert re.search(r"Cu-Cu rises no higher than .* eV, .* a hard core of 1\.\d+ A", *doubts(hot))


@pytest.mark.parametrize(("depth", "walled_off"), [(40, False), (90, True)])
def test_a_dip_in_the_wall_is_walled_off_only_if_it_is_deep(depth, walled_off):
    def dipping(a, b, r):
        return metals.repulsion(a, b, r) - depth * np.exp(-(((r - 1.2) / 0.1) ** 2))

    assert (walls_of(read_eam(setfl(pair=dipping)).tables).hard_core[0, 0] > 1.2) == walled_off


def test_even_a_low_wall_gets_a_hard_core(tmp_path):
    def low(a, b, r):
        return metals.repulsion(a, b, r) * np.tanh(4 * (r - 1.8))

    run = metal(tmp_path, setfl(pair=low), **counted(Cu=108))
    assert re.search(r"no higher than 0\.\d+ eV.* a hard core of (1\.9|2\.)\d+ A", *doubts(run))


@pytest.mark.parametrize("depth", [0, 1])
def test_a_model_without_repulsion_is_refused(tmp_path, refusal, depth):
    text = setfl(pair=lambda a, b, r: -depth * metals.fade(r), density=lambda a, b, r: 0 * r)
    assert "nothing keeps Cu and Cu apart" in refusal(metal, tmp_path, text, **counted(Cu=108))


def test_the_scales_do_not_depend_on_the_gauge():
    def shifted(a, b, r):
        return metals.repulsion(a, b, r) - 2 * 0.3 * metals.density(a, b, r)

    plain, moved = read_eam(setfl()).tables, read_eam(setfl(pair=shifted)).tables
    moved.embeddings[0].values[:] += 0.3 * metals.RHO
    assert np.array(walls_of(moved)) == pytest.approx(np.array(walls_of(plain)), rel=1e-6)


def test_the_example_has_the_table_that_its_script_writes(hmc, tmp_path):
    assert hmc("init", "copper").returncode == 0
    written = (tmp_path / "copper.eam.alloy").read_text()
    assert numbers(written) == pytest.approx(numbers(copper_table.setfl()), rel=1e-8)
    assert hmc("check", "copper.toml").stderr == ""


def test_an_example_overwrites_no_table(hmc, tmp_path):
    (tmp_path / "copper.eam.alloy").write_text("mine")
    assert "copper.eam.alloy is already here" in hmc("init", "copper").stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    assert hmc("init", "copper", "--overwrite").returncode == 0
    (tmp_path / "copper.toml").unlink()
    assert hmc("init", "copper").returncode == 0
