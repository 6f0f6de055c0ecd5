"""Every call of a run's calculator goes through here, where it is counted, logged and now and then checked.

A control call repeats the run's first configuration, with each atom moved by a hair. The forces say what
that should do to the energy. The rest is noise, as of float32 or a loose self-consistency, or else a change.
"""

import itertools
import math
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path

import numpy as np

from hmc_cli.calculators.bridge import OUTPUT, Answer, Bridge
from hmc_cli.calculators.log import CallLog
from hmc_cli.errors import FunctionError
from hmc_cli.model.calculator import noise_from
from hmc_cli.model.cell import Cell, Floats
from hmc_cli.model.parameters import Fluid

_FIRST_CONTROLS, _CONTROL_EVERY = 3, 25  # In calls.
_HAIR = 1e-4  # In angstroms: enough to round anew in float32.
_CHANGE_IN_NOISES, _CHANGE_IN_KT = 20.0, 0.01  # Together, the least deviation that counts as a change.
_SAME_PLACE = 1e-11  # In angstroms: the rounding of a wrap into the cell.
_STRAIN = 2e-3  # In ln V, each way.
_MOST_FAILURES = 10  # Energies in a row that are not finite. Fewer are only rejected moves.


class _Kept:
    """A configuration and its answer, in arrays that a checkpoint can hold."""

    def __init__(self, fluid: Fluid) -> None:
        self.positions, self.forces = np.zeros((2, 3 * fluid.sites))
        self.box, self.totals = np.zeros_like(fluid.cell.box), np.full(2, np.nan)

    @property
    def is_known(self) -> bool:
        return math.isfinite(self.totals[0])

    @property
    def answer(self) -> Answer:
        return Answer(float(self.totals[0]), float(self.totals[1]), self.forces.copy())

    def keep(self, positions: Floats, cell: Cell, answer: Answer) -> None:
        self.positions[:], self.box[:] = positions, cell.box
        self.totals[0], self.totals[1], self.forces[:] = answer

    def is_at(self, positions: Floats, cell: Cell) -> bool:
        if not (self.is_known and (cell.box == self.box).all()):
            return False
        return bool(abs(cell.minimum_image((positions - self.positions).reshape(-1, 3))).max() < _SAME_PLACE)


class Calls:
    def __init__(self, fluid: Fluid) -> None:
        self._fluid, self._failures = fluid, 0
        self.failed = 0  # Calls of this process that gave no finite energy.
        self._count = np.zeros(1, np.int64)
        self._deviations = np.zeros(3)  # Of the controls: their number, sum and sum of squares.
        self._first, self._last = _Kept(fluid), _Kept(fluid)

    def checkpoint(self) -> dict[str, np.ndarray]:
        """The arrays, not copies, that must be restored."""
        arrays = {"count": self._count, "deviations": self._deviations}
        for which, kept in ("first", self._first), ("last", self._last):
            arrays |= {f"{which}_{name}": array for name, array in vars(kept).items()}
        return {f"calculator_{name}": array for name, array in arrays.items()}

    @property
    def count(self) -> int:
        return int(self._count[0])

    @property
    def noise(self) -> float:
        return noise_from(self._deviations)

    def __call__(self, positions: Floats, cell: Cell, with_virial: bool = False) -> Answer:
        """The latest configuration costs no second call. A virial costs two more, if there is no stress."""
        if not self._last.is_at(positions, cell):
            self._last.keep(positions, cell, self._in_turn(positions, cell))
        energy, virial = self._last.totals
        if with_virial and math.isnan(virial) and math.isfinite(energy):
            self._last.totals[1] = self.virial_by_strain(positions, cell)
        return self._last.answer

    def _in_turn(self, positions: Floats, cell: Cell) -> Answer:
        """After any controls that are due."""
        while self._first.is_known and _is_control(self.count):
            control = self._control(self.count)
            if math.isfinite(deviation := self._deviation(control[0], self._ask(*control))):
                self._deviations += 1, deviation, deviation**2
        answer = self._ask(positions, cell)
        if not self._first.is_known:
            self._first.keep(positions, cell, answer)
        self._failures = 0 if math.isfinite(answer.energy) else self._failures + 1
        if self._failures >= _MOST_FAILURES:
            raise self.no_finite_energy(f"{_MOST_FAILURES} configurations in a row")
        return answer

    def no_finite_energy(self, subject: str) -> FunctionError:
        return FunctionError(
            f"{self._bridge.title} gave no finite energy and forces for {subject}; check that it knows "
            "these elements, and converges at this density and temperature",
            self._bridge.last_failure,
        )

    def virial_by_strain(self, positions: Floats, cell: Cell) -> float:
        factors = math.exp(_STRAIN / 3), math.exp(-_STRAIN / 3)
        wide, narrow = (self._in_turn(positions * factor, cell.scaled(factor)).energy for factor in factors)
        return -3 * (wide - narrow) / (2 * _STRAIN)

    def has_changed(self, temperature: float) -> bool:
        """Makes a control call ahead of its time, so a resume costs no call that the run would not make."""
        if not self._first.is_known:
            return False
        controls = map(self._control, filter(_is_control, itertools.count(self.count)))
        positions, cell = next(each for each in controls if self._log.question(*each) not in self._log)
        answer, usual = self._bridge.ask(positions, cell), self._deviations[1] / (self._deviations[0] + 1)
        limit = _CHANGE_IN_NOISES * self.noise + _CHANGE_IN_KT * temperature
        if not abs(self._deviation(positions, answer) - usual) <= limit:
            return True
        self._log.add(self._log.question(positions, cell), answer, waiting=True)
        return False

    def _control(self, number: int) -> tuple[Floats, Cell]:
        shift = np.random.default_rng(number).normal(0, _HAIR, len(self._first.positions))
        return self._first.positions + shift, Cell(self._first.box)

    def _deviation(self, positions: Floats, answer: Answer) -> float:
        work = (positions - self._first.positions) @ (answer.forces + self._first.forces) / 2
        return float(answer.energy - self._first.answer.energy + work)

    def _ask(self, positions: Floats, cell: Cell) -> Answer:
        self._count += 1
        if (question := self._log.question(positions, cell)) in self._log:
            return self._log.take(question)
        answer = self._bridge.ask(positions, cell)
        if math.isfinite(answer.energy):  # A failure may pass, so a resume asks again.
            self._log.add(question, answer)
        else:
            self.failed += 1
        return answer

    @contextmanager
    def working_in(self, folder: Path, cpus: int, resuming: bool) -> Iterator[None]:
        """Make the calculator now, in this folder and not a temporary one. An empty folder is removed."""
        folder.mkdir(exist_ok=True)
        self._folder = folder.absolute()
        try:
            if not resuming:
                self._log.clear()
            self._bridge = Bridge(self._fluid, self._folder, cpus)
            yield
        finally:
            with suppress(OSError):
                if not (self._folder / OUTPUT).stat().st_size:
                    (self._folder / OUTPUT).unlink()
                self._folder.rmdir()

    def note_checkpoint(self, finished: bool) -> None:
        """The run file now accounts for all the calls so far."""
        if finished:
            self._log.clear()
        self._log.prune()

    def abandon(self) -> None:
        self._bridge.abandon()

    @cached_property
    def _folder(self) -> Path:
        self._temporary = tempfile.TemporaryDirectory(prefix="hmc-")
        return Path(self._temporary.name)

    @cached_property
    def _bridge(self) -> Bridge:
        return Bridge(self._fluid, self._folder, cpus=None)

    @cached_property
    def _log(self) -> CallLog:
        recipe = self._fluid.calculator
        assert recipe
        salt = repr((recipe.name, recipe.arguments, recipe.symbols))
        return CallLog(self._folder / "calls.log", 3 * self._fluid.sites, salt)


def _is_control(number: int) -> bool:
    return 0 < number <= _FIRST_CONTROLS or number % _CONTROL_EVERY == 0
