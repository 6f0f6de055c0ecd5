"""The engine as Python sees it: a system, its state and its random stream."""

import math
import time
from collections.abc import Callable, Mapping

import numpy as np

from hmc_cli.engine.measurements.instruments import instruments_for
from hmc_cli.engine.measurements.order.reader import OrderReader
from hmc_cli.engine.moves import loop
from hmc_cli.engine.moves.acceptance import RULES, Acceptance
from hmc_cli.engine.moves.bias import bias_of
from hmc_cli.engine.moves.hybrid import HybridMove
from hmc_cli.engine.moves.integrators import Integrator, splitting_for
from hmc_cli.engine.moves.momenta import momentum_law
from hmc_cli.engine.moves.move import Sampler, in_turn
from hmc_cli.engine.moves.shape import ShapeMove
from hmc_cli.engine.moves.volume import VolumeMove
from hmc_cli.engine.systems.assembly import assemble, inverse
from hmc_cli.engine.systems.periodic import PeriodicSystem
from hmc_cli.engine.systems.state import State
from hmc_cli.machine.cache import entry_point
from hmc_cli.machine.callbacks import raise_what_was_raised
from hmc_cli.machine.jit import Array
from hmc_cli.machine.pacer import Pacer
from hmc_cli.machine.team import Team
from hmc_cli.model.learned_bias import LearnedBias
from hmc_cli.model.parameters import Parameters
from hmc_cli.model.records import HISTOGRAM_EDGES, MOTIONS
from hmc_cli.potentials.evaluator import CORE, GUIDE

_EVALUATIONS_OF_ENERGY = 2  # The float64 energy and the momenta cost as much as this many force evaluations.
UNRECORDED = np.empty((0, 0))
_RUNAWAY = 1000.0  # Times the first volume: a sample that has come apart.


class Interrupted(Exception):
    """The simulation was halted in the middle of a move, and cannot go on."""


def evaluations_in_a_move(sampler: Sampler) -> int:
    """What a move costs, in force evaluations."""
    return sampler.integrator.steps * len(sampler.integrator.drifts) + _EVALUATIONS_OF_ENERGY


def _volume_move(parameters: Parameters) -> VolumeMove:
    model, pressure = parameters.system, parameters.pressure or 0.0
    return VolumeMove(
        pressure=pressure,
        anisotropic=parameters.barostat == "anisotropic",
        power=model.particles + 1,
        least_width=2 * model.longest_cutoff,
        # Without a positive pressure a liquid or a solid is only metastable, and nothing holds a gas.
        largest_volume=_RUNAWAY * model.cell.volume if model.periodic and pressure <= 0 else math.inf,
        sums=np.zeros(3),
    )


class Simulation:
    """Advances one Markov chain with whichever `Sampler` it is given."""

    def __init__(self, parameters: Parameters, threads: int = 1, cpus: int | None = None) -> None:
        """`threads` fixes the shares of the work, and so the rounding. At most `cpus` of them run at once."""
        self.parameters = parameters
        self.team = Team.of(threads if parameters.system.periodic else 1)
        self._pacer = Pacer(min(self.team.shares, cpus or threads))
        self.rng = np.random.Generator(np.random.SFC64(parameters.seed))
        self.system, self.state = assemble(parameters.system, parameters.temperature, self.team, self.rng)
        self.inertia = parameters.system.inertia.copy()  # Of the proposals.
        self.lightest_mass = float(parameters.system.moving_masses(self.inertia).min())
        self._law = momentum_law(parameters.momenta, self.system.inverse_mass, len(self.state.positions))
        self.state.momenta[:] = self.rng.normal(0, self._law.spread)  # For a first move that keeps some.
        self.histograms = np.zeros((3, len(MOTIONS), len(HISTOGRAM_EDGES) - 1), np.int64)
        self.instruments = instruments_for(parameters)
        self._halt = np.zeros(1, np.int64)
        self.order = OrderReader.of(parameters, self.system, self.state, self._halt)
        self.bias = bias_of(self.order, parameters)
        self.proposal = self.state.copy()
        self.volume_move = _volume_move(parameters)  # It does nothing until it is given a step.
        self.schedule = in_turn(HybridMove(self.histograms), self.volume_move)
        self.shape_move = ShapeMove(self.state.cell.edges.copy(), self.volume_move.least_width)
        if parameters.barostat == "triclinic":
            self.schedule = in_turn(self.schedule, self.shape_move)
        self._compiled: Callable[..., int] | None = None

    def sampler(self, time_step: float, steps: int) -> Sampler:
        """The sampler that the parameters describe, with this trajectory."""
        parameters, trajectory = self.parameters, self.parameters.trajectory
        splitting = splitting_for(parameters)
        return Sampler(
            self._law,
            Integrator(
                kicks=np.array(splitting.kicks),
                drifts=np.array(splitting.drifts),
                isokinetic=splitting.isokinetic,
                degrees_of_freedom=self._law.degrees_of_freedom,
                time_step=float(time_step),
                steps=int(steps),
                jitter=float(trajectory.jitter),
                halt=self._halt,
            ),
            Acceptance(
                RULES.index(parameters.rule), 1 / float(parameters.temperature), parameters.jacobian, 0.0
            ),
            self.bias,
        )

    def set_inertia(self, inertia: Array) -> None:
        """Give the proposals other masses and moments, in every sampler. The momenta keep their energies."""
        model, law = self.parameters.system, self._law
        self.inertia[:], self.lightest_mass = inertia, float(model.moving_masses(inertia).min())
        self.system.inverse_mass[:] = inverse(inertia).flat[model.inertia_entries]
        new = momentum_law(self.parameters.momenta, self.system.inverse_mass, len(self.state.positions))
        self.state.momenta[:] *= new.spread * law.inverse_spread
        law.spread[:], law.inverse_spread[:] = new.spread, new.inverse_spread

    def refresh_forces(self) -> None:
        """Have the next `advance` compute the state's energy and forces anew, as a new guide requires."""
        self.state.observed[:] = np.nan

    def forget(self) -> None:
        """Have all of it computed anew, after a change in the configuration."""
        self.state.observed[:] = self.state.order[:] = np.nan

    def evaluate(self, forces: int = GUIDE) -> None:
        """Compute the state's energy and forces now. After any but the guide's, moves need `forget`."""
        self.forget()
        self.advance(self.sampler(0.0, 1)._replace(first_forces=forces), 0)

    def inspect(self, frame: int = 0) -> Array:
        """One row of all that is measured, for the state as it stands. The first call starts the odometer."""
        self.forget()
        self.instruments.switch_on(self.state, 1, 1)
        return self.advance(self.sampler(0.0, 0), 1, frame)

    @property
    def squared_forces(self) -> float:
        """The state's sum of F^2 / m."""
        return float(np.sum(self.system.inverse_mass * self.state.forces**2))

    def pressure(self, rows: Array) -> Array:
        """P = (N k T1 + W / 3) / V + P_tail."""
        ideal, volume = self.parameters.system.particles * self.parameters.temperature, rows["volume"]
        return (ideal + rows["virial"] / 3) / volume + self.system.tail_pressure(volume)

    def probe(self, state: State) -> None:
        """Set the energy of another state than the chain's, without any effect on the chain."""
        assert isinstance(self.system, PeriodicSystem)
        state.observed[:], self.system.probing = np.nan, True
        self._sample(
            self.sampler(0.0, 0)._replace(first_forces=CORE), state, np.zeros(0, loop.ROW), UNRECORDED, 0
        )
        self.system.probing = False

    def advance(self, sampler: Sampler, moves: int, first_move: int = 0, orders: Array = UNRECORDED) -> Array:
        """Make and record `moves` moves; fewer if the box would leave its limits.

        Each move's `State.order` goes to a row of `orders`, if that has any.
        """
        rows, done = np.zeros(moves, loop.ROW), 0
        self.system.expect_displacement(
            self._longest_displacement(sampler.integrator), self.state.cell.volume
        )
        if not moves:
            self._sample(sampler, self.state, rows, orders, first_move)
        evaluations = evaluations_in_a_move(sampler)
        while done < moves:
            threads, work = self._pacer.next_stretch()
            wanted = max(1, int(min(work / evaluations, moves - done)))
            with self.team.working(threads):
                began = time.perf_counter()
                made = self._sample(
                    sampler, self.state, rows[done : done + wanted], orders[done:], first_move + done
                )
            self._pacer.note(threads, wanted * evaluations, time.perf_counter() - began)
            done += made
            if made < wanted:
                break
        return rows[:done]

    def _sample(self, sampler: Sampler, state: State, rows: Array, orders: Array, first_move: int) -> int:
        arguments = (
            *(self.system, self.schedule, sampler, self.instruments),
            *(state, self.proposal, self.rng, first_move, rows, orders),
        )
        self._compiled = self._compiled or entry_point(loop.sample, *arguments)
        made = self._compiled(*arguments)
        raise_what_was_raised()
        if self._halt[0]:
            raise Interrupted
        return made

    def _longest_displacement(self, integrator: Integrator) -> float:
        """How far the fastest site goes between two force evaluations."""
        model = self.parameters.system
        temperature = max(self.parameters.temperature, self.parameters.momenta.temperature)
        fastest = math.sqrt(temperature / self.lightest_mass * (2 * math.log(model.particles) + 6))
        return fastest * integrator.time_step / len(integrator.drifts)

    def learned_bias(self) -> LearnedBias | None:
        """A copy of the table as it stands."""
        table, ranges = self.bias.table, self.parameters.ranges
        if not ranges:
            return None
        knots, outside = (
            dict(zip(ranges, each.copy(), strict=True)) for each in (table.knots, table.most_outside)
        )
        values = table.values.reshape(table.values.shape[: len(ranges)]).copy()
        return LearnedBias(
            ranges, knots, values, {name: most for name, most in outside.items() if most < np.inf}
        )

    def box_failure(self) -> str:
        """Which limit the box would have left, after `advance` has stopped short."""
        grew = self.proposal.cell.volume > self.volume_move.largest_volume
        return "box_too_large" if grew else "box_too_small"

    def halt(self) -> None:
        """Make `advance` raise `Interrupted`; safe from another thread."""
        self._halt[0] = 1

    def _changing_arrays(self) -> dict[str, Array]:
        arrays = self.state.arrays() | {"histograms": self.histograms, "inertia": self.inertia}
        arrays |= self.system.checkpoint() | self.instruments.checkpoint()
        if not self._law.persistence:
            del arrays["momenta"]
        guide_error = arrays.pop("guide_error")
        if self.parameters.trajectory.corrected:
            arrays["misfit"] = guide_error  # The key under which stored checkpoints have it.
        if not self.parameters.order:
            del arrays["order"]
        return arrays

    def snapshot(self) -> dict[str, Array]:
        """Copies of all that `restore` needs to continue bit for bit."""
        arrays = {name: array.copy() for name, array in self._changing_arrays().items()}
        if not len(self.state.orientations):
            arrays["forces"] = arrays["forces"].astype(self.system.potential.force_precision)
        stream = self.rng.bit_generator.state
        arrays["random_stream"] = np.append(
            stream["state"]["state"], np.array([stream["has_uint32"], stream["uinteger"]], np.uint64)
        )
        return arrays

    def restore(self, snapshot: Mapping[str, Array]) -> None:
        self.set_inertia(snapshot["inertia"])
        for name, array in self._changing_arrays().items():
            array[...] = snapshot[name]
        *words, has_spare, spare = (int(word) for word in snapshot["random_stream"])
        self.rng.bit_generator.state = {
            "bit_generator": "SFC64",
            "state": {"state": np.array(words, np.uint64)},
            "has_uint32": has_spare,
            "uinteger": spare,
        }
