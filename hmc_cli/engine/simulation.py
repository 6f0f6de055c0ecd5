"""The engine as Python sees it: a system, its state and its random stream."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from hmc_cli.engine.machine.cache import entry_point
from hmc_cli.engine.machine.jit import Array
from hmc_cli.engine.machine.team import Team
from hmc_cli.engine.moves import loop
from hmc_cli.engine.moves.acceptance import RULES, Acceptance
from hmc_cli.engine.moves.hybrid import Sampler
from hmc_cli.engine.moves.integrators import SPLITTINGS, Integrator
from hmc_cli.engine.moves.momenta import momentum_law
from hmc_cli.engine.moves.volume import Barostat
from hmc_cli.engine.systems.assembly import assemble
from hmc_cli.parameters import Parameters
from hmc_cli.records import HISTOGRAM_EDGES, MOTIONS


class Interrupted(Exception):
    """The simulation was halted in the middle of a move, and cannot go on."""


class Simulation:
    """Advances one Markov chain with whichever `Sampler` it is given."""

    def __init__(self, parameters: Parameters, threads: int = 1) -> None:
        self.parameters = parameters
        self.team = Team.of(threads if parameters.system.periodic else 1)
        self.rng = np.random.Generator(np.random.SFC64(parameters.seed))
        self.system, self.state = assemble(parameters.system, parameters.temperature, self.team, self.rng)
        self._law = momentum_law(parameters.momenta, self.system.inverse_mass, len(self.state.positions))
        self.state.momenta[:] = self.rng.normal(0, self._law.spread)  # For a first move that keeps some.
        self.histograms = np.zeros((3, len(MOTIONS), len(HISTOGRAM_EDGES) - 1), np.int64)
        self._proposal = self.state.copy()
        self._halt = np.zeros(1, np.int64)
        self._sample: Callable[..., int] | None = None

    def sampler(self, time_step: float, steps: int) -> Sampler:
        """The sampler that the parameters describe, at constant volume and with this trajectory."""
        parameters, trajectory = self.parameters, self.parameters.trajectory
        splitting = SPLITTINGS[trajectory.integrator]
        return Sampler(
            self._law,
            Integrator(
                kicks=np.array(splitting.kicks),
                drifts=np.array(splitting.drifts),
                isokinetic=splitting.isokinetic,
                time_step=float(time_step),
                steps=int(steps),
                jitter=float(trajectory.jitter),
                halt=self._halt,
            ),
            Acceptance(
                RULES.index(parameters.rule), 1 / float(parameters.temperature), parameters.jacobian, 0.0
            ),
            Barostat(float(parameters.pressure or 0), 0.0, 2 * parameters.system.longest_cutoff),
        )

    def forget(self) -> None:
        """Have the next `advance` compute the state's energy and forces anew, as a new guide requires."""
        self.state.observed[:] = np.nan

    def evaluate(self) -> None:
        """Compute the state's energy and forces now."""
        self.forget()
        self.advance(self.sampler(0.0, 1), 0)

    def advance(self, sampler: Sampler, moves: int, first_move: int = 0) -> Array:
        """Make and record `moves` moves; fewer if the box would shrink below two cutoffs."""
        rows, system, state = np.zeros(moves, loop.ROW), self.system, self.state
        arguments = system, sampler, state, self._proposal, self.rng, first_move, rows, self.histograms
        system.potential.expect_flight(self._flight(sampler.integrator), state.box.prod())
        self._sample = self._sample or entry_point(loop.sample, *arguments)
        with self.team.working(self.team.shares):
            done = self._sample(*arguments)
        if self._halt[0]:
            raise Interrupted
        return rows[:done]

    def _flight(self, integrator: Integrator) -> float:
        """How far the fastest site goes between two force evaluations."""
        model = self.parameters.system
        temperature = max(self.parameters.temperature, self.parameters.momenta.temperature)
        fastest = math.sqrt(temperature / model.lightest_mass * (2 * math.log(model.particles) + 6))
        return fastest * integrator.time_step / len(integrator.drifts)

    def halt(self) -> None:
        """Make `advance` raise `Interrupted`; safe from another thread."""
        self._halt[0] = 1

    def _changing_arrays(self) -> dict[str, Array]:
        arrays = self.state.arrays() | {"histograms": self.histograms} | self.system.potential.checkpoint()
        if not self._law.persistence:
            del arrays["momenta"]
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
        for name, array in self._changing_arrays().items():
            array[...] = snapshot[name]
        *words, has_spare, spare = (int(word) for word in snapshot["random_stream"])
        self.rng.bit_generator.state = {
            "bit_generator": "SFC64",
            "state": {"state": np.array(words, np.uint64)},
            "has_uint32": has_spare,
            "uinteger": spare,
        }
