"""The user's calculator itself, kept to its own folder and its share of the CPUs."""

import functools
import math
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, chdir, contextmanager, redirect_stdout
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from ase import Atoms
from ase.calculators.calculator import CalculationFailed

from hmc_cli.errors import FunctionError
from hmc_cli.model.calculator import KEY
from hmc_cli.model.cell import Cell, Floats
from hmc_cli.model.parameters import Fluid
from hmc_cli.user_code import blamed

OUTPUT = "output.txt"
_STANDARD_OUTPUT = 1
# The last bits of a sum follow the age of a calculator's neighbour lists, which a resume does not restore.
# Answers are therefore rounded: energies to this many eV, and the rest to float32.
_GRAIN = 2.0**-30


class Answer(NamedTuple):
    energy: float  # NaN if it, or any force, is not finite.
    virial: float  # -3 V dU/dV; NaN if the calculator gives no stress.
    forces: Floats  # Flat.


class Bridge:
    def __init__(self, fluid: Fluid, folder: Path, cpus: int | None) -> None:
        recipe = fluid.calculator
        assert recipe and recipe.code
        self.title, self._folder, self._visit = f"{KEY}: {recipe.name}", folder, ExitStack()
        self._has_answered, self.last_failure = False, ""
        if cpus:
            _limit_threads(cpus)
        symbols = [recipe.symbols[species] for species in fluid.atom_species]
        self._atoms = Atoms(symbols, masses=fluid.masses[fluid.atom_species], pbc=True)
        with self._in(recipe.code.path.parent):  # File names among the arguments are relative to the spec.
            with blamed(f"{self.title} could not be imported"):
                self._program = program = recipe.code.program
            with program.running(), program.watching_data(), blamed(f"{self.title} could not be made"):
                maker: Any = functools.reduce(getattr, recipe.maker.split("."), program.module)
                self._atoms.calc = calculator = maker(**recipe.arguments)
        if not all(hasattr(calculator, method) for method in ("get_potential_energy", "get_forces")):
            raise FunctionError(f"{self.title} returned {calculator!r:.80}; it must return an ASE calculator")
        if hasattr(calculator, "directory"):
            calculator.directory = folder if isinstance(calculator.directory, Path) else str(folder)
        self._has_stress = "stress" in getattr(calculator, "implemented_properties", ())

    def ask(self, positions: Floats, cell: Cell) -> Answer:
        atoms = self._atoms
        atoms.cell[:], atoms.positions[:] = cell.vectors, cell.wrapped(positions.reshape(-1, 3))
        with self._in(self._folder), self._program.running(), blamed(f"{self.title} raised an exception"):
            try:
                # A calculator that finds the stress or the forces has the energy too, but not the reverse.
                virial = -cell.volume * self._trace_of_stress()
                forces = np.array(atoms.get_forces(), float).reshape(positions.shape)
                energy = float(np.asarray(atoms.get_potential_energy()).item())
            except CalculationFailed as error:
                # As for a self-consistency that does not converge. A resume would only meet it again.
                if not self._has_answered:
                    raise
                self.last_failure = f"CalculationFailed: {error}"
                return Answer(math.nan, math.nan, np.zeros_like(positions))
        self._has_answered = True
        with np.errstate(over="ignore", invalid="ignore"):
            energy, forces = float(np.round(energy / _GRAIN) * _GRAIN), forces.astype(np.float32)
            virial = float(np.float32(virial))
        if not (math.isfinite(energy) and np.isfinite(forces).all()):
            energy = math.nan
        return Answer(energy, virial if math.isfinite(virial) else math.nan, forces.astype(float))

    def _trace_of_stress(self) -> float:
        if self._has_stress:
            try:
                return float(np.sum(self._atoms.get_stress()[:3]))
            except NotImplementedError:  # Some list it, but lack it for their model.
                self._has_stress = False
        return math.nan

    @contextmanager
    def _in(self, folder: Path) -> Iterator[None]:
        """What the calculator prints must not mix with a command's results."""
        with self._visit as visit:
            output = visit.enter_context((self._folder / OUTPUT).open("a", encoding="utf-8"))
            visit.enter_context(redirect_stdout(output))
            usual = os.dup(_STANDARD_OUTPUT)  # For compiled code, and for programs that it starts.
            visit.callback(os.close, usual)
            visit.callback(os.dup2, usual, _STANDARD_OUTPUT)
            os.dup2(output.fileno(), _STANDARD_OUTPUT)
            visit.enter_context(chdir(folder if folder.is_dir() else self._folder))
            yield

    def abandon(self) -> None:
        """Give the process its folder and its output back from a call that does not end."""
        self._visit.close()


def _limit_threads(cpus: int) -> None:
    """Libraries read these when they are loaded, and programs when they start."""
    asked = os.environ.get("OMP_NUM_THREADS", "")
    count = min(cpus, int(asked) or cpus) if asked.isdecimal() else cpus
    os.environ.update(OMP_NUM_THREADS=str(count), MKL_NUM_THREADS=str(count))
    if "torch" in sys.modules:
        sys.modules["torch"].set_num_threads(count)
