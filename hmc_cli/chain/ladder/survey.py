"""The stages that look at a phase before its path is laid: its cell, its sites, and whether it stands."""

import math
from typing import ClassVar

import numpy as np

from hmc_cli.chain.ladder.climber import Climber
from hmc_cli.chain.ladder.symptoms import distortion, offsets_from
from hmc_cli.chain.settings import Settings
from hmc_cli.chain.stage import Stage
from hmc_cli.engine.moves.loop import ROW
from hmc_cli.machine.jit import Array
from hmc_cli.model.cell import Cell
from hmc_cli.model.free_energy import Survey
from hmc_cli.potentials.reference.evaluator import Springs

_SURVEY, _MOVES_A_LOOK = 1000, 5
_TRIAL, _TRIAL_STEP = 400, 0.3  # Moves with free edges, and their step in ln V times the root of N.
_SAMPLED_ATOMS = 64
# Springs are so much stiffer than would match the vibration. Atoms on springs move independently, and would
# otherwise run into each other's cores.
STIFFENING = 1.5
_DENSEST_PACKING = 0.38  # Of soft spheres. Well below the 0.49 at which hard spheres freeze.


class FindCell(Stage):
    """The run's own moves, over which the box and each atom's place are averaged."""

    keys: ClassVar = {name: f"ladder_mean_{name}" for name in ("box", "pressure", "offsets", "square")}

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings, _SURVEY)
        state = self.simulation.state
        self.start = Cell(state.box.copy())
        self._start_sites = self.start.fractions(state.positions.reshape(-1, 3))
        self.box, self.offsets = np.zeros_like(state.box), np.zeros_like(self._start_sites)
        self.pressure = self.square = 0.0

    def advance(self, most: int) -> Array:
        rows = self.run(self.settings.apply(), min(most, _MOVES_A_LOOK - self.moves % _MOVES_A_LOOK))
        if (self.moves + len(rows)) % _MOVES_A_LOOK == 0:
            state, share = self.simulation.state, _MOVES_A_LOOK / _SURVEY
            offsets = offsets_from(self._start_sites, state)
            self.box += share * state.box
            self.pressure += share * float(self.simulation.pressure(rows)[-1])
            self.offsets += share * offsets
            self.square += share * _mean_square(self.start.positions(offsets))
        return rows

    @property
    def cell(self) -> Cell:
        return self.start if self.parameters.pressure is None else Cell(self.box)

    @property
    def sites(self) -> Array:
        return self._start_sites + self.offsets

    def survey(self) -> Survey:
        fluid, temperature, cell = self.parameters.system, self.parameters.temperature, self.cell
        assert fluid.periodic
        growth = (cell.volume / self.start.volume) ** (1 / 3)
        chosen = np.arange(min(fluid.sites, _SAMPLED_ATOMS))
        nearest = self.start.distances(self.start.positions(self._start_sites), chosen).min(axis=1)
        distance, shift = float(np.median(nearest)), _mean_square(self.start.positions(self.offsets))
        vibration = max(self.square - shift, 1e-12 * distance**2)
        densest = (6 * _DENSEST_PACKING / math.pi) ** (1 / 3) * cell.spacing(fluid.sites)
        return Survey(
            volume=cell.volume,
            pressure=self.pressure,
            diameter=min(float(fluid.collision_diameters(temperature).max()), densest),
            spring_constant=STIFFENING * 3 * temperature / (vibration * growth**2),
            site_distance=distance * growth,
            vibration=math.sqrt(vibration) / distance,
            shift=math.sqrt(shift) / distance,
            roughness=float(nearest.std()) / distance,
        )


def _mean_square(vectors: Array) -> float:
    return float(np.sum(vectors**2)) / len(vectors)


class FreeEdges(Stage):
    """Tries whether a crystal stands by itself, or only because its cell keeps its shape, as bcc may."""

    keys: ClassVar = {"distortion": "ladder_free_distortion"}
    trains_guide: ClassVar = False

    def __init__(self, settings: Settings, finding: FindCell, climber: Climber) -> None:
        is_held = isinstance(climber.reference, Springs) and settings.parameters.barostat == "isotropic"
        super().__init__(settings, _TRIAL * is_held)
        self._finding, self._climber = finding, climber
        self.distortion = 0.0  # The mean over the last quarter.

    def advance(self, most: int) -> Array:
        simulation, cell = self._climber.simulation, self._finding.cell
        if self.moves == 0:
            self._climber.set_out(cell.box)
        barostat = simulation.volume_move
        barostat.anisotropic, barostat.pressure = True, self._finding.pressure
        barostat.step = _TRIAL_STEP / math.sqrt(self.parameters.system.particles)
        rows = simulation.advance(simulation.sampler(6 * self.settings.safe_step, 4), 1)
        barostat.step = 0.0
        if 4 * self.moves >= 3 * self.length:
            self.distortion += 4 / self.length * distortion(cell, simulation.state.cell)
        return rows if len(rows) else np.zeros(1, ROW)  # A cell that would be too narrow is only rejected.
