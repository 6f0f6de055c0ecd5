"""Independent samples a second in liquid copper, in turns with LAMMPS, which starts where hmc stands."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tomli_w

import hmc_cli
from hmc_cli.analysis.notation import with_error
from hmc_cli.analysis.series import Estimate, Series
from hmc_cli.model.parameters import Floats
from hmc_cli.model.unit_systems import conversion
from hmc_cli.storage.reader import open_run

from .bench import Bench, say
from .copper import last_run, put_potential, run_lammps, spec
from .lammps_peer import Lammps
from .measuring import BenchmarkError, execute
from .own import HMC, sample
from .reporting import Section, figure
from .turns import Measured, quotient, samples_a_second

_KELVIN, _DENSITY = 1500, 7.76  # In g/cm^3, where the pressure is about zero.
_LENGTHS = {500: (9000, 42_000), 4000: (1800, 12_000)}  # By the number of atoms: hmc's moves, LAMMPS's steps.
# Of the thermostat, in ps. The first needed the fewest steps a sample in a scan, and the second is the usual.
_TIME_CONSTANTS = 0.01, 0.1
_SKIN = 0.75  # In angstroms; the fastest of a scan.
_ENERGY_EVERY = 10
_TO_EV = conversion("kJ/mol", "eV")[0]


class Dynamics(NamedTuple):
    energies: Floats  # In eV.
    seconds: float

    @property
    def steps(self) -> int:
        return len(self.energies) * _ENERGY_EVERY


def copper(bench: Bench) -> Section:
    """Independent samples of U a second in liquid copper, against LAMMPS's `eam/alloy/opt` at 2 fs."""
    if not bench.is_installed(Lammps("LAMMPS")):
        return Section([], "Skipped: it needs LAMMPS.", None)
    rows = []
    counted: dict[float, tuple[float, int]] = {}  # The small box's samples and steps, by time constant.
    for atoms in (500,) if bench.quick else _LENGTHS:
        path, seconds, peers = _take_turns(bench, atoms, _TIME_CONSTANTS[:1] if counted else _TIME_CONSTANTS)
        run, result = open_run(path), hmc_cli.analyze(path).runs[0]
        ours = Series.of(run.read("potential_energy") * _TO_EV / atoms).estimate()
        our_rate = samples_a_second(ours.effective_samples, seconds)
        move = f"{run.tuned['steps'][0]:.0f} × {1000 * run.tuned['time_step'][0]:.1f} fs"
        name = f"hmc: {move}, {result.acceptance:.0%} accepted, {result.verdict}"
        rows.append(_row(atoms, name, ours, our_rate, None))

        step = sum(each.seconds for each in peers.values()) / sum(each.steps for each in peers.values())
        for constant, (samples, steps) in counted.items():
            name = f"LAMMPS, {constant} ps, with the small box's steps a sample"
            rows.append(_row(atoms, name, None, samples_a_second(samples, steps * step), our_rate))
        for constant, dynamics in peers.items():
            theirs = Series.of(dynamics.energies / atoms).estimate()
            samples = theirs.effective_samples
            name = (
                f"LAMMPS, {constant} ps: {figure(dynamics.steps / samples)} steps of {figure(1e3 * step)} ms"
            )
            rows.append(_row(atoms, name, theirs, samples_a_second(samples, dynamics.seconds), our_rate))
            counted.setdefault(constant, (samples, dynamics.steps))
    note = (
        f"Mishin's copper at {_KELVIN:,} K and {_DENSITY} g/cm^3. LAMMPS has a skin of {_SKIN} A, and "
        "`temp/csvr` with the time constant of its row. The steps that it needs for a sample hardly depend "
        "on N, and a small box counts them best."
    )
    return Section(rows, note, rows)


def _take_turns(
    bench: Bench, atoms: int, time_constants: Sequence[float]
) -> tuple[Path, float, dict[float, Dynamics]]:
    """hmc's file and its seconds, and all of LAMMPS's dynamics for each time constant."""
    moves, steps = (length // bench.repeats for length in _LENGTHS[atoms])
    moves, steps = bench.scaled(moves), bench.scaled(steps // _ENERGY_EVERY) * _ENERGY_EVERY
    folder = bench.folder(f"copper-{atoms}")
    spec_path, path = folder / "copper.toml", folder / "copper.h5"
    spec_path.write_text(tomli_w.dumps(spec(atoms, _KELVIN, _DENSITY)))
    put_potential(folder)
    settings = {"run.warmup": 200 if bench.quick else 2000 if atoms == 500 else 1000, "run.seed": 1}
    seconds, peers = 0.0, dict.fromkeys(time_constants, Dynamics(np.empty(0), 0.0))
    for turn in range(1, bench.repeats + 1):
        say(f"sampling copper, N = {atoms:,}")
        sampled = sample(spec_path, path, settings | {"run.moves": turn * moves}, resume=turn > 1)
        seconds += sampled.seconds / sampled.moves * moves
        execute([*HMC, "export", path, "-o", f"start-{turn}.data"], folder)
        for constant, earlier in peers.items():
            more = _lammps(path, turn, constant, steps)
            peers[constant] = Dynamics(
                np.append(earlier.energies, more.energies), earlier.seconds + more.seconds
            )
    return path, seconds, peers


def _lammps(path: Path, turn: int, time_constant: float, steps: int) -> Dynamics:
    """From the last frame of a run, whose energy the two programs must agree on."""
    dynamics = [
        "timestep 0.002",
        f"velocity all create {_KELVIN} {turn} dist gaussian",
        "fix move all nve",
        f"fix heat all temp/csvr {_KELVIN} {_KELVIN} {time_constant} {turn}",
        "thermo_style custom pe",
        "thermo_modify format float %.12g",
        f"thermo {_ENERGY_EVERY}",
        f"run {steps}",
    ]
    table, seconds = last_run(run_lammps([f"read_data start-{turn}.data"], dynamics, path.parent, _SKIN))
    expected = open_run(path).read("potential_energy", -1)[0] * _TO_EV
    if not math.isclose(table[0, 0], expected, rel_tol=1e-6):
        raise BenchmarkError(f"LAMMPS gives U = {table[0, 0]} eV for the end of {path}, and hmc {expected}")
    return Dynamics(table[1:, 0], seconds)


def _row(
    atoms: int, name: str, energy: Estimate | None, rate: Measured, our_rate: Measured | None
) -> dict[str, str]:
    return {
        "N": f"{atoms:,}",
        "Program": name,
        "U/N, eV": with_error(energy.mean, energy.error) if energy else "",
        "Samples": figure(energy.effective_samples) if energy else "",
        "Samples a second": with_error(*rate),
        "hmc's multiple": with_error(*quotient(our_rate, rate)) if our_rate else "",
    }
