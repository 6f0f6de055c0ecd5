"""Measuring another program's frames with our energy."""

from collections.abc import Mapping

import numpy as np

from hmc_cli.engine.measurements.instruments import FluidInstruments
from hmc_cli.engine.simulation import Simulation
from hmc_cli.model.cell import Cell
from hmc_cli.model.crystallinity import bragg_peak
from hmc_cli.model.geometry import turned_orientations
from hmc_cli.model.jumps import cutoff_shells
from hmc_cli.model.parameters import Floats
from hmc_cli.resolve.matching.frames import Bodies, Frame, Matching
from hmc_cli.resolve.matching.sites import RMSD_SIGMAS
from hmc_cli.running.row_order import RowOrder

_PEAK_EVERY = 5  # Frames.
_REFIT_STRAIN = 1.05  # The greatest stretch of the cell over the least.
_AS_RECORDED = ("potential_energy", "field_divergence", "turning_divergence", "mechanical_pressure")


class Inspector:
    """Turns each frame in turn into named readings, in reduced units. Faults raise ValueError."""

    def __init__(self, matching: Matching, has_ids: bool) -> None:
        self._matching = matching
        self._simulation = Simulation(matching.parameters)
        self._has_jumps = bool(cutoff_shells(matching.fluid, matching.parameters.temperature))
        self._noise = np.random.default_rng(0)  # The same file always gets the same report.
        self._fractions: Floats | None = None
        self._frames = 0
        self._row_order = None if has_ids else RowOrder()
        self.follows_particles = True  # Until their rows are seen to change order.
        self.rmsd = 0.0  # The largest so far that rounding does not explain, in sigmas.
        self.rounding = 0.0  # The coarsest so far that mattered.

    def read(self, frame: Frame) -> dict[str, float]:
        if frame.change or not self._suits(frame.cell):
            self._move_into_cell_of(frame)
        bodies = self._matching.bodies(frame.sites, frame.cell)
        self._note_precision(frame, bodies)
        shift = 0.0 if frame.unwrapped else self._unwrapping(bodies.centres, frame.cell)
        unwrapped = bodies._replace(centres=bodies.centres + shift)
        readings, travel = self._measure(unwrapped, frame.cell)
        if not np.isfinite(readings["potential_energy"]):
            raise ValueError("its energy is not finite: sites overlap")

        impulses, heating = self._impulses(readings, unwrapped, frame.cell), self._heating(frame, readings)
        readings = {name: value - heating[name] for name, value in readings.items()}
        for name in ("field_excess", "turning_excess", "pressure"):
            readings[f"{name}_rounding"] = heating[name]
        for motion, impulse in impulses.items():
            readings[f"{motion}_excess_in_md"] = readings[f"{motion}_excess"] - impulse

        if (pressure := self._matching.parameters.pressure) is not None:
            volume = frame.cell.volume
            enthalpy = readings["potential_energy"] + pressure * volume
            readings |= {"volume": volume, "inverse_volume": 1 / volume, "enthalpy": enthalpy}
        if self._frames % _PEAK_EVERY == 0:
            readings["bragg_peak"] = bragg_peak(bodies.centres, frame.cell)
        self._frames += 1
        if self._row_order and self.follows_particles:
            self.follows_particles = not self._row_order.has_changed(bodies.centres, frame.cell)
        return readings | travel if self.follows_particles else readings

    def _suits(self, cell: Cell) -> bool:
        """Kernels are compiled for edges or for vectors, and Ewald's sum is fitted to a cell's shape."""
        fluid = self._simulation.parameters.system
        assert fluid.periodic
        if cell.tilted != fluid.cell.tilted:
            return False
        return (
            not fluid.charges
            or np.linalg.cond(np.linalg.solve(fluid.cell.vectors, cell.vectors)) < _REFIT_STRAIN
        )

    def _move_into_cell_of(self, frame: Frame) -> None:
        """Go on in a cell of another shape, or with new vectors, with all that is known of the past."""
        past = self._simulation.instruments.checkpoint()
        self._simulation = Simulation(self._matching.parameters_at(frame))
        instruments = self._simulation.instruments
        assert isinstance(instruments, FluidInstruments)
        for name, array in instruments.checkpoint().items():
            array[:] = past[name]
        if (change := frame.change) is None:
            return
        to_new_fractions = np.linalg.inv(change.basis)
        instruments.odometer.origins[:] = instruments.odometer.origins @ to_new_fractions
        if self._fractions is not None:
            self._fractions = self._fractions @ to_new_fractions
        if change.rotation is not None:
            instruments.compass.origins[:] = turned_orientations(instruments.compass.origins, change.rotation)
        self._row_order = self._row_order and RowOrder()

    def _measure(self, bodies: Bodies, cell: Cell) -> tuple[dict[str, float], dict[str, float]]:
        """What belongs to the configuration, and how far it is from the first."""
        simulation, temperature = self._simulation, self._matching.parameters.temperature
        state = simulation.state
        state.positions[:], state.images[:] = bodies.centres.ravel(), 0
        state.orientations[:], state.box[:] = bodies.orientations, cell.box
        rows = simulation.inspect(self._frames)
        row = dict(zip(rows.dtype.names or (), rows[0].item(), strict=True))
        readings = {name: row[name] for name in _AS_RECORDED}
        readings["pressure"] = float(simulation.pressure(rows)[0])
        for motion in ("field", "turning"):
            readings[f"{motion}_excess"] = (
                row[f"{motion}_gradient"] - temperature * row[f"{motion}_divergence"]
            )
        memory = row["orientation_memory"] if len(bodies.orientations) else np.nan
        travel = {name: row[name] for name in ("displacement", "exchange_time")}
        return readings, travel | {"orientation_memory": memory}

    def _impulses(self, readings: Mapping[str, float], bodies: Bodies, cell: Cell) -> dict[str, float]:
        """What the jump at the cutoff adds to each thermometer. Monte Carlo feels it, and MD does not."""
        instruments, impulses = self._simulation.instruments, {"field": 0.0, "turning": 0.0}
        assert isinstance(instruments, FluidInstruments)
        if self._has_jumps:
            instruments.thermometer.impulsive = False
            without = self._measure(bodies, cell)[0]
            instruments.thermometer.impulsive = True
            impulses = {name: readings[f"{name}_excess"] - without[f"{name}_excess"] for name in impulses}
        return impulses

    def _heating(self, frame: Frame, readings: Mapping[str, float]) -> dict[str, float]:
        """What rounding has added to each reading, which to first order is what the same noise adds again.

        The noise is added with both signs, which cancels its linear effect and most of the scatter with it.
        """
        if frame.rounding is None:
            return dict.fromkeys(readings, 0.0)
        noise = frame.setting.turned(frame.rounding * self._noise.uniform(-0.5, 0.5, frame.sites.shape))
        plus, minus = (
            self._measure(self._matching.bodies(frame.sites + sign * noise, frame.cell), frame.cell)[0]
            for sign in (1, -1)
        )
        return {name: (plus[name] + minus[name]) / 2 - value for name, value in readings.items()}

    def _unwrapping(self, centres: Floats, cell: Cell) -> Floats:
        """The shift to add to each centre, to put it nearest to where it was in the frame before."""
        fractions = cell.fractions(centres)
        crossings = np.zeros(3) if self._fractions is None else np.round(self._fractions - fractions)
        self._fractions = fractions + crossings
        return cell.positions(crossings)

    def _note_precision(self, frame: Frame, bodies: Bodies) -> None:
        rounding = 0.0 if frame.rounding is None else float(frame.rounding.max())
        self.rounding = max(self.rounding, rounding)
        self.rmsd = max(self.rmsd, bodies.rmsd - rounding / self._matching.fluid.core_sizes.min())
        if self.rmsd > RMSD_SIGMAS:
            raise ValueError(
                f"a molecule is {bodies.rmsd:.2g} sigma (RMS) from the spec's shape, over the limit of "
                f"{RMSD_SIGMAS}; only rigid molecules can be audited, with their sites in a fixed order"
            )
