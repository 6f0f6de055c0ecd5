"""Compare energies, virials and forces with LAMMPS: python -m scripts.checks.eam_files [FILE...]

By default it takes every funcfl, setfl and Finnis-Sinclair file in LAMMPS's wheel (pip install lammps mpich).
Each is tried on a badly shaken crystal in which all its elements are mixed at random.
"""

import ctypes
import itertools
import json
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hmc_cli import load_spec
from hmc_cli.engine.simulation import Simulation
from hmc_cli.engine.systems.state import ENERGY, VIRIAL
from hmc_cli.model.cell import Floats
from hmc_cli.model.parameters import Integers
from hmc_cli.model.unit_systems import ELECTRONVOLT
from hmc_cli.potentials.eam.dynamo import EamFile, read_eam
from hmc_cli.potentials.eam.effective import relaxed_lattice
from hmc_cli.potentials.evaluator import GUIDE, TRUE
from hmc_cli.resolve.runs import read_start, resolve
from hmc_cli.schema import limits
from hmc_cli.text import read_text

TOLERANCE = 1e-6
STYLES = {".eam": "eam", ".alloy": "eam/alloy", ".fs": "eam/fs"}
CELLS = 6
SHAKE = 0.12  # Along each axis at most, in nearest-neighbour distances.
BARS = 1.6021765e6  # LAMMPS's number for 1 eV/A^3.


class Sample(NamedTuple):
    edge: float
    positions: Floats
    elements: Integers


class Result(NamedTuple):
    """In eV and angstroms."""

    energy: float
    virial: float
    forces: Floats


def wheel_files() -> list[Path]:
    import lammps

    folder = Path(lammps.__file__).parent / "share" / "lammps" / "potentials"
    return sorted(path for pattern in ("*.eam", "*.eam.alloy", "*.eam.fs") for path in folder.glob(pattern))


def shaken_crystal(found: EamFile, rng: np.random.Generator) -> Sample:
    count = len(found.elements)
    spacing = max(relaxed_lattice(found.tables, np.full(count, 1 / count)).spacing, 2.5)
    points = np.array([p for p in itertools.product(range(2 * CELLS), repeat=3) if sum(p) % 2 == 0])
    positions = spacing * (points / np.sqrt(2) + rng.uniform(-SHAKE, SHAKE, points.shape))
    edge = float(spacing * CELLS * np.sqrt(2))
    return Sample(edge, positions % edge, rng.integers(count, size=len(points)))


def by_hmc(path: Path, found: EamFile, sample: Sample, folder: Path) -> tuple[Result, Floats]:
    """Also the guide's forces. The file and the start alone tell hmc what the species are."""
    cell = " ".join(map(repr, np.diag([sample.edge] * 3).ravel().tolist()))
    atoms = zip(sample.elements, sample.positions.tolist(), strict=True)
    lines = [f"{found.elements[element]} {x!r} {y!r} {z!r}\n" for element, (x, y, z) in atoms]
    (folder / "start.xyz").write_text(f'{len(lines)}\nLattice="{cell}"\n{"".join(lines)}')
    (folder / "spec.toml").write_text(
        f'[system]\nkind = "eam"\nfile = {json.dumps(str(path.resolve()))}\nstart = "start.xyz"\n'
        '[ensemble]\ntemperature = "1000 K"\n[trajectory]\nintegrator = "auto"\n[run]\nmoves = 1\n'
    )
    spec = load_spec(folder / "spec.toml")
    start = read_start(spec)
    assert start and start.file_order is not None
    simulation = Simulation(resolve(spec, start))
    units, state, forces = simulation.parameters.units, simulation.state, []
    energy = units.energy / ELECTRONVOLT
    for kind in (TRUE, GUIDE):
        simulation.evaluate(kind)
        forces.append(state.forces.reshape(-1, 3)[start.file_order.argsort()] * energy / (10 * units.length))
    return Result(state.observed[ENERGY] * energy, state.observed[VIRIAL] * energy, forces[0]), forces[1]


def by_lammps(path: Path, found: EamFile, sample: Sample) -> Result:
    from lammps import lammps

    for library in Path(sys.prefix, "lib").glob("libmpi.so.12"):  # The wheel does not find its own MPI.
        ctypes.CDLL(str(library), ctypes.RTLD_GLOBAL)
    style, count = STYLES[Path(path.name.removesuffix(".gz")).suffix], len(sample.positions)
    program = lammps(cmdargs=["-screen", "none", "-log", "none", "-nocite"])
    program.commands_list(
        [
            "units metal",
            "atom_modify map array",
            f"region box block{f' 0 {sample.edge!r}' * 3}",
            f"create_box {len(found.elements)} box",
            f"pair_style {style}",
            f'pair_coeff * * "{path}" {"" if style == "eam" else " ".join(found.elements)}',
        ]
    )
    types, positions = (sample.elements + 1).tolist(), sample.positions.ravel().tolist()
    program.create_atoms(count, list(range(1, count + 1)), types, positions)
    program.command("run 0")
    forces = np.array(program.gather_atoms("f", 1, 3)).reshape(-1, 3)
    result = Result(program.get_thermo("pe"), 3 * sample.edge**3 * program.get_thermo("press") / BARS, forces)
    program.close()
    return result


def differences(path: Path, folder: Path) -> list[float]:
    """Relative to LAMMPS's: of the energy, the virial, the forces and the guide's forces."""
    text = read_text(path, limits.POTENTIAL_BYTES)
    found, unpacked = read_eam(text), folder / path.name.removesuffix(".gz")
    unpacked.write_text(text)
    sample = shaken_crystal(found, np.random.default_rng(1))
    (ours, guide), theirs = by_hmc(path, found, sample, folder), by_lammps(unpacked, found, sample)
    pairs: Iterable[tuple[Any, Any]] = zip((*ours, guide), (*theirs, theirs.forces), strict=True)
    return [float(np.linalg.norm(own - other) / np.linalg.norm(other)) for own, other in pairs]


def main() -> int:
    print(f"{'file':24}{'energy':>10}{'virial':>10}{'forces':>10}{'guide':>10}")
    failures = 0
    with tempfile.TemporaryDirectory() as folder:
        for path in [Path(name) for name in sys.argv[1:]] or wheel_files():
            errors = differences(path, Path(folder))
            agrees = all(error < TOLERANCE for error in errors[:3])
            print(
                f"{path.name:24}{''.join(f'{error:10.1e}' for error in errors)}{'' if agrees else '  FAILED'}"
            )
            failures += not agrees
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
