"""Invented metals: their files, their specs, and a slow, obvious sum over all pairs."""

import itertools
from typing import NamedTuple

import numpy as np
import tomli_w

from hmc_cli import load_spec
from hmc_cli.resolve.runs import read_start, resolve

ELEMENTS = {"Cu": 63.546, "Ag": 107.868, "Ni": 58.693}
CUTOFF, POINTS = 5.0, 200
R, RHO = np.linspace(0, CUTOFF, POINTS), np.linspace(0, 200, POINTS)


def fade(r):
    return np.clip(1 - (r / CUTOFF) ** 4, 0, 1) ** 3


def embedding(a, rho):
    return -(1.2 + 0.1 * a) * np.sqrt(rho + 1)


def density(taker, giver, r):
    return (1.5 + 0.3 * giver + 0.1 * taker) * np.exp(-4.5 * (r / 2.55 - 1)) * fade(r)


def repulsion(a, b, r):
    return (0.2 + 0.02 * (a + b) + 0.05 * (a != b)) * np.exp(-11 * (r / 2.55 - 1)) * fade(r)


def in_lines(numbers, width=5):
    return "".join(
        " ".join(f"{x:.14e}" for x in numbers[k : k + width]) + "\n" for k in range(0, len(numbers), width)
    )


def setfl(count=1, fs=False, pair=repulsion, density=density, rho=RHO, width=5):
    names = list(ELEMENTS)[:count]
    text = f"An invented metal\n\nThird comment\n{count} {' '.join(names)}\n"
    text += f"{len(rho)} {rho[1]:.16e} {POINTS} {R[1]:.16e} {CUTOFF}\n"
    for giver, name in enumerate(names):
        text += f"29 {ELEMENTS[name]} 3.6 fcc\n" + in_lines(embedding(giver, rho), width)
        text += "".join(in_lines(density(taker, giver, R), width) for taker in range(count if fs else 1))
    return text + "".join(in_lines(R * pair(a, b, R), width) for a in range(count) for b in range(a + 1))


def funcfl(number=29):
    charge = np.sqrt(R * repulsion(0, 0, R) / (27.2 * 0.529))
    header = f"A comment\n{number} 63.546 3.6 fcc\n{POINTS} {RHO[1]:.16e} {POINTS} {R[1]:.16e} {CUTOFF}\n"
    return header + "".join(map(in_lines, (embedding(0, RHO), charge, density(0, 0, R))))


def write_spec(folder, text, kelvin=1500, **system):
    (folder / "metal.eam").write_bytes(text if isinstance(text, bytes) else text.encode())
    document = {
        "system": {"kind": "eam", "file": "metal.eam", **system},
        "ensemble": {"temperature": f"{kelvin} K"},
        "momenta": {"persistence": "auto"},
        "trajectory": {"integrator": "auto"},
        "run": {"moves": 300, "warmup": 300, "seed": 1},
    }
    (folder / "spec.toml").write_text(tomli_w.dumps(document))
    return folder / "spec.toml"


def metal(folder, text, kelvin=1500, overrides=(), **system):
    spec = load_spec(write_spec(folder, text, kelvin, **system), overrides)
    return resolve(spec, read_start(spec))


def counted(density=0.07, **counts):
    """The keys of a lattice start, at so many atoms in a cubic angstrom."""
    species = {name: {"count": count} for name, count in counts.items()}
    return {"density": f"{density} 1/A^3", "species": species}


def fcc(cells, constant=3.6):
    return (
        constant / 2 * np.array([p for p in itertools.product(range(2 * cells), repeat=3) if sum(p) % 2 == 0])
    )


def write_xyz(folder, names, positions, vectors):
    lattice = " ".join(map(str, np.ravel(vectors)))
    rows = "".join(f"{name} {x} {y} {z}\n" for name, (x, y, z) in zip(names, positions, strict=True))
    (folder / "start.xyz").write_text(f'{len(names)}\nLattice="{lattice}"\n{rows}')
    return "start.xyz"


class Slow(NamedTuple):
    energy: float
    virial: float
    forces: np.ndarray
    densities: np.ndarray


def all_pairs(tables, species, positions, cell):
    separations = cell.minimum_image(positions[:, None] - positions)
    r = np.linalg.norm(separations, axis=2) + 2 * tables.cutoff * np.eye(len(species))
    rho, phi, embedded = np.zeros((2, *r.shape)), np.zeros((2, *r.shape)), np.zeros((2, len(r)))
    for a, b in itertools.product(np.unique(species), repeat=2):
        these = np.outer(species == a, species == b)
        rho[:, these], phi[:, these] = tables.density(a, b, r[these]), tables.pair(a, b, r[these])
    densities = rho[0].sum(axis=1)
    for a in np.unique(species):
        embedded[:, species == a] = tables.embedding(a, densities[species == a])
    pull = embedded[1][:, None] * rho[1]
    slopes = phi[1] + pull + pull.T
    forces = -np.sum((slopes / r)[..., None] * separations, axis=1)
    return Slow(embedded[0].sum() + phi[0].sum() / 2, -np.sum(slopes * r) / 2, forces, densities)
