"""Other people's files, judged by a slow and obvious energy so that no kernel is involved."""

import json

import numpy as np
import pytest

from hmc_cli.formats.structures import read_sites

ARGON = {"Ar": {"sigma": "3.405 A", "epsilon": "119.8 K", "mass": "39.948 amu"}}


def pair_energy(fluid):
    kinds = fluid.site_species
    owners = np.arange(len(kinds))
    if fluid.molecules:
        owners //= len(fluid.molecules[0].site_species)
    total = 0.0
    for i, position in enumerate(fluid.positions):
        apart = fluid.positions - position
        r = np.linalg.norm(apart - fluid.cell.edges * np.round(apart / fluid.cell.edges), axis=1)
        near = (owners > owners[i]) & (r < fluid.terms[0].cutoff[kinds[i], kinds])
        sigma, epsilon, cutoff = (
            m[kinds[i], kinds[near]]
            for m in (fluid.terms[0].sigma, fluid.terms[0].epsilon, fluid.terms[0].cutoff)
        )
        sixth, edge = (sigma / r[near]) ** 6, (sigma / cutoff) ** 6
        energy = sixth**2 - sixth
        if fluid.terms[0].truncation == "force-shifted":
            energy += edge - edge**2 + (r[near] / cutoff - 1) * (12 * edge**2 - 6 * edge)
        total += (4 * epsilon * energy).sum()
    return total


@pytest.mark.parametrize(
    ("name", "energy"),
    [
        ("nist/lj_sample_config_periodic1.txt", -4351.540194544),
        ("structures/lumol_nist2_cellcomment.xyz", -690.0040451729),
    ],
)
def test_nist(started, reference, name, energy):
    assert pair_energy(started(reference / name, cutoff=3)[0]) == pytest.approx(energy, rel=1e-11)


def test_binary_mixture(started, reference):
    species = {"1": {}, "2": {"sigma": 3, "epsilon": 0.5}}
    fluid, _ = started(
        reference / "structures/lammpstutorials_binary1150.data",
        species=species,
        cutoff=4,
        mixing="geometric",
    )
    assert pair_energy(fluid) / 1150 == pytest.approx(-1.37228351583272, rel=1e-12)


def test_orthoterphenyl(started, reference):
    model = json.loads((reference / "rigid/otp_model.json").read_text())
    molecules = {"OTP": {"sites": [{"species": "S", "position": site} for site in model["sites"]]}}
    fluid, _ = started(
        reference / "rigid/otp_config_rho4.inp",
        species={"S": {}},
        molecules=molecules,
        cutoff=2.612,
        truncation="force-shifted",
    )
    assert pair_energy(fluid) == pytest.approx(-3622.011071, rel=1e-9)


def test_benzene(resolved, reference):
    parameters = resolved(
        "benzene", f"system.start={reference}/rigid/mosdef_benzeneUA_snapshot.xyz", "system.density="
    )
    energy = pair_energy(parameters.system) * parameters.units.energy
    assert energy == pytest.approx(388939.009526 + 250.558687, rel=1e-9)


@pytest.mark.parametrize(
    ("name", "keys", "count", "edge_nm", "words"),
    [
        ("lumol_argon500.pdb", {}, 500, 3.1, ["angstrom"]),
        ("gromacs_argon1000.gro", {}, 1000, 3.6014, ["in nm"]),
        ("lumol_argon125_nobox.xyz", {"box": "22 A"}, 125, 2.2, ["no box"]),
        ("janus_argon100_11frames_ext.xyz", {}, 100, 1.739529698704239, ["last of its 11", "periodic"]),
    ],
)
def test_argon(started, reference, name, keys, count, edge_nm, words):
    fluid, notes = started(reference / "structures" / name, species=ARGON, cutoff="8 A", **keys)
    assert fluid.particles == count
    np.testing.assert_allclose(fluid.cell.edges * 0.3405, edge_nm)
    assert all(word in notes for word in words)


def test_a_file_without_a_box_is_refused(started, reference, refusal):
    path = reference / "structures" / "lumol_argon125_nobox.xyz"
    assert "no box" in refusal(started, path, species=ARGON, cutoff="8 A")


def test_a_tilted_box_is_not_read_as_a_rectangular_one(started, reference):
    import ase.io

    path = reference / "structures" / "chemfiles_triclinic192_ext.xyz"
    atoms, first_frame = ase.io.read(path, 0), "".join(path.read_text().splitlines(keepends=True)[:194])
    fluid, _ = started(first_frame, species={name: {} for name in atoms.symbols})
    assert fluid.cell.box == pytest.approx(atoms.cell[:])


@pytest.mark.parametrize(
    ("name", "sites", "molecules", "edge"),
    [
        ("spce_sample_config_periodic4.txt", 2250, 750, 30),
        ("nist-spce-cubic2.lammps", 600, 200, 20),
        ("spc216.gro", 648, 216, 1.86206),
        ("openmm-tip4pew.pdb", 3580, 895, 30),
    ],
)
def test_water_files_give_their_molecules(reference, name, sites, molecules, edge):
    found = read_sites(reference / "water" / name)
    numbers = found.residues if found.molecule_ids is None else found.molecule_ids
    assert (len(found.positions), len(set(numbers)), found.cell[0, 0]) == (sites, molecules, edge)
