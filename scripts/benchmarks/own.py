"""hmc itself: whole moves through the code behind `hmc run`, with every move written to its HDF5 file.

A step is a tenth of a ten-step move, so it carries its share of drawing the momenta, the float64 energy, the
accept step, the histograms and the checkpoints. The forces reach to the full cutoff, as the peers' do.
"""

import json
import sys
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import tomli_w

import hmc_cli
from hmc_cli.storage.reader import open_run

from .measuring import Timing, execute, probe
from .start_files import lammps_data, nist_table
from .systems import STEPS_PER_MOVE, Configuration, System

HMC = [sys.executable, "-m", "hmc_cli"]
CONFIGS = Path(__file__).resolve().parents[2] / "configs"


@dataclass(frozen=True)
class Sampled:
    """The timed part of a run."""

    moves: int
    seconds: float
    peak_megabytes: float
    total_seconds: float  # With start-up and warm-up.


@dataclass(frozen=True)
class Hmc:
    name: str = "hmc"
    threads: int = 1

    def version(self) -> str | None:
        return hmc_cli.__version__

    def time(self, start: Configuration, steps: int) -> Timing:
        path = start.folder / "timed.h5"
        moves = {"run.moves": steps // STEPS_PER_MOVE + 1}
        sampled = sample(spec_starting_from(start), path, moves, self.threads)
        run = open_run(path)
        accepted = run.read("accepted")
        energy = run.read("potential_energy", 0, 1)[0] - (run.read("delta_u", 0, 1)[0] if accepted[0] else 0)
        return Timing(
            sampled.moves * STEPS_PER_MOVE,
            sampled.seconds,
            sampled.peak_megabytes,
            float(energy) - start.tail_energy,
            float(accepted.mean()),
        )


def sample(
    spec: Path, output: Path, overrides: dict[str, Any], threads: int = 1, resume: bool = False
) -> Sampled:
    if not resume:
        output.unlink(missing_ok=True)
    settings = [f"{key}={value}" for key, value in overrides.items()]
    finished = execute([*probe("time_hmc"), spec, output, str(threads), *settings], output.parent, threads)
    timed = json.loads(finished.output)
    return Sampled(timed["moves"], timed["seconds"], finished.peak_megabytes, finished.seconds)


def equilibrate(system: System, particles: int, warmup: int, folder: Path) -> Configuration:
    """Melt a lattice, and take the last configuration and its energy."""
    spec = _spec(system, warmup, seed=1)
    spec["trajectory"]["time_step"] = "auto"
    spec["system"]["density"] = system.density
    counted = spec["system"]["molecules" if system.shape else "species"]
    for table, fraction in zip(counted.values(), system.fractions, strict=True):
        table["count"] = round(particles * fraction)
    (folder / "melt.toml").write_text(tomli_w.dumps(spec))
    execute([*HMC, "run", "melt.toml"], folder)

    last = open_run(folder / "melt.h5").last_configuration()
    assert last.box is not None
    start = Configuration(system, last.box, last.positions, last.site_species, folder)
    energies = json.loads(
        execute([*HMC, "energy", spec_starting_from(start), "--format", "json"], folder).output
    )
    return replace(start, pair_energy=energies["pair_energy"], tail_energy=energies["tail_energy"])


def spec_starting_from(start: Configuration) -> Path:
    system = start.system
    spec = _spec(system, warmup=0, seed=2)
    is_pure = len(system.fractions) == 1 and not system.shape
    spec["system"]["start"] = (nist_table(start) if is_pure else lammps_data(start)).name
    path = start.folder / "timed.toml"
    path.write_text(tomli_w.dumps(spec))
    return path


def _spec(system: System, warmup: int, seed: int) -> dict[str, Any]:
    """The model and the move. Species are named as the types of a LAMMPS data file."""
    model: dict[str, Any] = {
        "kind": "lennard-jones",
        "cutoff": system.pairs[0, 0].cutoff,
        "truncation": system.truncation,
        "species": {str(index + 1): {"mass": system.site_mass} for index in range(len(system.fractions))},
        "pairs": {f"{i + 1}-{j + 1}": vars(pair) for (i, j), pair in system.pairs.items() if j},
    }
    if system.shape:
        model["molecules"] = {"body": {"sites": [{"species": "1", "position": at} for at in system.shape]}}
    return {
        "system": model,
        "ensemble": {"temperature": system.temperature},
        "trajectory": {"time_step": system.time_step, "steps": STEPS_PER_MOVE},
        "run": {"warmup": warmup, "moves": 1, "seed": seed},
    }
