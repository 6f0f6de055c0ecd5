"""The suites for water."""

import statistics
from collections import defaultdict
from typing import Any

import numpy as np

import hmc_cli
from hmc_cli.analysis.notation import with_error
from hmc_cli.analysis.series import Estimate, Series
from hmc_cli.storage.reader import open_run

from . import water_peers
from .bench import Bench, say
from .gromacs_peer import Gromacs
from .lammps_peer import Lammps
from .measuring import BenchmarkError
from .openmm_peer import OpenMM
from .own import CONFIGS, sample
from .reporting import Section, figure, spread

_SPCE, _MW = CONFIGS / "spce.toml", CONFIGS / "mw.toml"
_CONSTANT_VOLUME = {
    "ensemble.pressure": "",
    "ensemble.temperature": "300 K",
    "system.density": "0.998 g/cm^3",
}


def water(bench: Bench) -> Section:
    """Independent samples of U a second for 512 SPC/E molecules, in turns with MD at 2 fs."""
    folder, molecules, moves = bench.folder("water"), 512, bench.scaled(10_000 // bench.repeats)
    path = folder / "water.h5"
    settings = _CONSTANT_VOLUME | {"system.molecules.water.count": molecules, "run.warmup": 600}
    peers = {
        program.name.split(",")[0]: (dynamics, bench.scaled(steps))
        for program, dynamics, steps in (
            (Gromacs(), water_peers.gromacs, 400_000 // bench.repeats),
            (Lammps("LAMMPS"), water_peers.lammps, 300),
            (OpenMM(), water_peers.openmm, 300),
        )
        if bench.is_installed(program)
    }
    seconds, stretches = 0.0, defaultdict(list)
    for turn in range(bench.repeats):
        say("sampling water")
        sampled = sample(_SPCE, path, settings | {"run.moves": (turn + 1) * moves}, resume=turn > 0)
        seconds += sampled.seconds / sampled.moves * moves
        for name, (dynamics, steps) in peers.items():
            say(f"running {name}")
            stretches[name].append(dynamics(open_run(path).last_configuration(), steps, folder))

    run = open_run(path)
    ours = Series.of(run.read("potential_energy") / molecules).estimate()
    rates = {"hmc": ours.effective_samples / seconds}
    move = f"{run.tuned['steps'][0]:.0f} × {1000 * run.tuned['time_step'][0]:.1f} fs"
    rows, steps_a_sample = [_row("hmc", ours, rates, move)], None
    for name, own in stretches.items():
        energies = np.concatenate([stretch.energies for stretch in own])
        theirs = Series.of(energies / molecules).estimate()
        if len(energies):
            steps_a_sample = len(energies) * water_peers.ENERGY_EVERY / theirs.effective_samples
        if steps_a_sample:
            step = statistics.mean(stretch.seconds_a_step for stretch in own)
            rates[name] = 1 / (steps_a_sample * step)
            rows.append(_row(name, theirs, rates, f"2 fs, {figure(1e3 * step)} ms a step"))
    note = (
        f"hmc's verdict is {hmc_cli.analyze(path).runs[0].verdict}. LAMMPS and OpenMM are only timed, and "
        "are taken to need as many steps a sample as GROMACS."
    )
    return Section(rows, note, rates)


def _row(name: str, energy: Estimate, rates: dict[str, float], move: str) -> dict[str, str]:
    measured = energy.effective_samples > 0
    return {
        "Program": name,
        "Move": move,
        "U/N, kJ/mol": with_error(energy.mean, energy.error) if measured else "",
        "Samples": figure(energy.effective_samples) if measured else "",
        "Samples a second": figure(rates[name]),
        "hmc's multiple": figure(rates["hmc"] / rates[name]),
    }


def water_scaling(bench: Bench) -> Section:
    """The cost of a force evaluation for each molecule of water, and the memory, up to 32,768 molecules."""
    folder, steps, rows, costs = bench.folder("water-scaling"), 20, [], {}
    for molecules in (512, 1024) if bench.quick else (512, 4096, 32_768):
        say(f"timing {molecules:,} molecules")
        settings = _CONSTANT_VOLUME | _fixed_move("1 fs", steps) | {"system.molecules.water.count": molecules}
        moves = 1 + bench.scaled(40_000 // molecules)
        sampled = sample(_SPCE, folder / "timed.h5", settings | {"run.warmup": 5, "run.moves": moves})
        costs[molecules] = sampled.seconds / (sampled.moves * steps * molecules)
        rows.append(
            {
                "Molecules": f"{molecules:,}",
                "µs a molecule": figure(1e6 * costs[molecules]),
                "Memory, MB": figure(sampled.peak_megabytes),
            }
        )
    return Section(rows, f"Each evaluation carries a {steps}th of its move's exact energy.", costs)


def mw(bench: Bench) -> Section:
    """A step of mW water, against LAMMPS's `pair_style sw`."""
    folder, steps, rows, ratios = bench.folder("mw"), 15, [], {}
    for atoms in (512, 4096) if bench.is_installed(Lammps("LAMMPS")) else ():
        say(f"timing {atoms:,} atoms of mW")
        settings = _CONSTANT_VOLUME | _fixed_move("6 fs", steps) | {"run.warmup": 100}
        settings |= {
            "system.species.W.count": atoms,
            "run.moves": bench.scaled(100_000 // atoms),
        }
        ours, theirs = [], []
        for _ in range(bench.repeats):
            sampled = sample(_MW, folder / "timed.h5", settings)
            run = open_run(folder / "timed.h5")
            seconds, (energy, *_), _ = water_peers.lammps_mw(
                run.last_configuration(), 6, bench.scaled(300_000 // atoms), folder
            )
            if abs(energy / run.read("potential_energy")[-1] - 1) > 1e-8:
                raise BenchmarkError(
                    f"LAMMPS gives U = {energy} kJ/mol for the last configuration of {run.path}"
                )
            ours.append(1e6 * sampled.seconds / (sampled.moves * steps))
            theirs.append(1e6 * seconds)
        ratios[atoms] = statistics.median(b / a for a, b in zip(ours, theirs, strict=True))
        rows.append(
            {
                "N": f"{atoms:,}",
                "hmc, µs a step": spread(ours),
                "LAMMPS": spread(theirs),
                "Ratio": figure(ratios[atoms]),
            }
        )
    return Section(rows, f"hmc makes moves of {steps} steps of 6 fs; LAMMPS runs plain MD.", ratios)


def _fixed_move(time_step: str, steps: int) -> dict[str, Any]:
    return {"trajectory": f'{{time_step = "{time_step}", steps = {steps}}}', "momenta": ""}
