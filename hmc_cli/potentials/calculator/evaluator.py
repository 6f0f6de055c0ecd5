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


class Exchange(Struct):
    """A kernel's question, and Python's answer."""

    positions: Array
    box: Array
    forces: Array
    wants_virial: bool = False
    energy: float = 0.0
    virial: float = 0.0

    def answer(self, calls: Calls) -> None:
        self.energy = math.nan
        if np.isfinite(self.positions).all():
            self.energy, self.virial, self.forces[:] = calls(
                self.positions, Cell(self.box), self.wants_virial
            )


class CalculatorEvaluator(Evaluator):
    exchange: Exchange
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
            sites.forces[k] += self.exchange.forces[k]
        return True

    @kernel
    def measure(self, sites: Sites) -> Totals:
        if not self._ask(sites, not sites.probing):
            return BLOWN_UP
        return Totals(self.exchange.energy, self.exchange.virial, np.nan)

    @inlined
    def _ask(self, sites: Sites, wants_virial: bool) -> bool:
        for k in range(len(sites.positions)):
            self.exchange.positions[k] = sites.positions[k]
        copy_box(sites.box, self.exchange.box, 1.0)
        self.exchange.wants_virial = wants_virial
        return self.callback.call() and math.isfinite(self.exchange.energy)

    def energies(self) -> dict[str, float]:
        return {"calculator_energy": self.exchange.energy}

    def checkpoint(self) -> dict[str, Array]:
        return self.calls.checkpoint()


def build(term: Calculated, fluid: Fluid, team: Team) -> Evaluator:
    calls = Calls(fluid)
    if term.recipe.fitted:
        from hmc_cli.potentials.fitted.evaluator import FittedGuide

        return FittedGuide.of(fluid, term.temperature, calls)
    exchange = Exchange(np.zeros(3 * fluid.sites), np.zeros(fluid.cell.box.shape), np.zeros(3 * fluid.sites))
    return CalculatorEvaluator(exchange, Callback.to(lambda: exchange.answer(calls)), {"calls": calls})
