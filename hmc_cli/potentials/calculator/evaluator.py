"""What the compiled chain runs on: the fitted guide, or the calculator itself by way of Python."""

import math

import numpy as np

from hmc_cli.calculators.calls import Calls
from hmc_cli.machine.callbacks import Callback
from hmc_cli.machine.jit import Array, inlined, kernel
from hmc_cli.machine.structs import Struct
from hmc_cli.machine.team import Team
from hmc_cli.model.cell import Cell
from hmc_cli.model.parameters import Fluid
from hmc_cli.neighbours.cell import copy_box
from hmc_cli.potentials.calculator.term import Calculated
from hmc_cli.potentials.evaluator import BLOWN_UP, Evaluator, Sites, Totals

_SAME_PLACE = 1e-11  # In angstroms: the rounding of a wrap into the cell.
_ENERGY, _VIRIAL = range(2)


class Question(Struct):
    positions: Array
    box: Array
    wants_virial: bool = False


class LastCall(Struct):
    """A trajectory's last forces come with the energy that its accept step asks for next."""

    positions: Array
    box: Array
    forces: Array
    totals: Array

    def answer(self, question: Question, calls: Calls) -> None:
        cell, moved = Cell(question.box), (question.positions - self.positions).reshape(-1, 3)
        if not np.isfinite(question.positions).all():
            self.totals[:] = self.box[:] = np.nan
        elif not ((question.box == self.box).all() and abs(cell.minimum_image(moved)).max() < _SAME_PLACE):
            energy, virial, self.forces[:] = calls(question.positions, cell)
            self.positions[:], self.box[:], self.totals[:] = question.positions, cell.box, (energy, virial)
        if question.wants_virial and math.isnan(self.totals[_VIRIAL]) and math.isfinite(self.totals[_ENERGY]):
            self.totals[_VIRIAL] = calls.virial_by_strain(question.positions, cell)


class CalculatorEvaluator(Evaluator):
    question: Question
    last: LastCall
    callback: Callback
    python: dict[str, Calls]

    @property
    def calls(self) -> Calls:
        return self.python["calls"]

    @kernel
    def add_forces(self, sites: Sites, kind: int) -> bool:
        if not self._ask(sites, False):
            return False
        for k in range(len(sites.forces)):
            sites.forces[k] += self.last.forces[k]
        return True

    @kernel
    def measure(self, sites: Sites) -> Totals:
        if not self._ask(sites, not sites.probing):
            return BLOWN_UP
        return Totals(self.last.totals[_ENERGY], self.last.totals[_VIRIAL], np.nan)

    @inlined
    def _ask(self, sites: Sites, wants_virial: bool) -> bool:
        for k in range(len(sites.positions)):
            self.question.positions[k] = sites.positions[k]
        copy_box(sites.box, self.question.box, 1.0)
        self.question.wants_virial = wants_virial
        return self.callback.call() and math.isfinite(self.last.totals[_ENERGY])

    def energies(self) -> dict[str, float]:
        return {"calculator_energy": float(self.last.totals[_ENERGY])}

    def checkpoint(self) -> dict[str, Array]:
        last = {f"last_call_{name}": getattr(self.last, name) for name in LastCall.__annotations__}
        return last | self.calls.checkpoint()


def build(term: Calculated, fluid: Fluid, team: Team) -> Evaluator:
    calls = Calls(fluid)
    if term.recipe.fitted:
        from hmc_cli.potentials.fitted.evaluator import FittedGuide

        return FittedGuide.of(fluid, term.temperature, calls)
    coordinates, shape = 3 * fluid.sites, fluid.cell.box.shape
    question = Question(np.zeros(coordinates), np.zeros(shape))
    last = LastCall(np.zeros(coordinates), np.zeros(shape), np.zeros(coordinates), np.zeros(2))
    callback = Callback.to(lambda: last.answer(question, calls))
    return CalculatorEvaluator(question, last, callback, {"calls": calls})
