"""The engine as Python sees it: a system, its state and its random stream."""

import math
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

import numpy as np

from hmc_cli.engine import tasks
from hmc_cli.engine.fluid_system import FluidSystem
from hmc_cli.engine.machine import team
from hmc_cli.engine.machine.cache import entry_point
from hmc_cli.engine.machine.jit import Array
from hmc_cli.engine.moves import hybrid as move
from hmc_cli.engine.moves.acceptance import RULES, Acceptance
from hmc_cli.engine.moves.integrators import SPLITTINGS, Integrator
from hmc_cli.engine.moves.volume import Barostat
from hmc_cli.engine.systems import assembly
from hmc_cli.engine.systems.state import State
from hmc_cli.parameters import Fluid, Parameters
from hmc_cli.records import HISTOGRAM_EDGES, MOTIONS


class Interrupted(Exception):
    """The simulation was halted in the middle of a move, and cannot go on."""


class Simulation:
    """Advances one Markov chain with whichever `move.Sampler` it is given."""

    def __init__(self, parameters: Parameters, threads: int = 1) -> None:
        self.parameters = parameters
        self.threads = threads if isinstance(parameters.system, Fluid) else 1
        self.rng = np.random.Generator(np.random.SFC64(parameters.seed))
        self.system = assembly.new_system(parameters.system, self.threads)
        self.state = assembly.start_state(parameters.system, parameters.temperature, self.rng)
        self._law = assembly.momentum_law(parameters.momenta, self.system, self.state)
        self.state.momenta[:] = self.rng.normal(0, self._law.spread)  # For a first move that keeps some.
        self.histograms = np.zeros((3, len(MOTIONS), len(HISTOGRAM_EDGES) - 1), np.int64)
        self._proposal = State(*(array.copy() for array in self.state))
        self._halt = np.zeros(1, np.int64)
        self._sample: Callable[..., int] | None = None
        self._serve: Callable[..., None] | None = None

    def sampler(self, time_step: float, steps: int, volume_step: float = 0.0) -> move.Sampler:
        """The sampler that the parameters describe, with the settings that may have been tuned."""
        parameters, trajectory = self.parameters, self.parameters.trajectory
        splitting = SPLITTINGS[trajectory.integrator]
        cutoff = parameters.system.cutoff.max() if isinstance(parameters.system, Fluid) else 0.0
        return move.Sampler(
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
            Barostat(float(parameters.pressure or 0), float(volume_step), 2 * float(cutoff)),
        )

    def set_guide(self, cutoff: float | None, smoothing: float) -> None:
        """Choose the proposals' forces. Call `forget` too, unless the state's forces are already these."""
        if isinstance(self.system, FluidSystem) and isinstance(self.parameters.system, Fluid):
            self.system = assembly.with_guide(self.system, self.parameters.system, cutoff, smoothing)

    def forget(self) -> None:
        """Have the next `advance` compute the state's energy and forces anew."""
        self.state.observed[:] = np.nan

    def advance(self, sampler: move.Sampler, moves: int, first_move: int = 0) -> Array:
        """Make and record `moves` moves; fewer if the box would shrink below two cutoffs."""
        rows = np.zeros(moves, move.ROW)
        arguments = (
            self.system,
            sampler,
            self.state,
            self._proposal,
            self.rng,
            first_move,
            rows,
            self.histograms,
        )
        if isinstance(self.system, FluidSystem):
            self.system.notes["skin"] = self._skin(sampler.integrator)
        self._sample = self._sample or entry_point(move.sample, *arguments)
        with self._helpers():
            done = self._sample(*arguments)
        if self._halt[0]:
            raise Interrupted
        return rows[:done]

    def _skin(self, integrator: Integrator) -> float:
        """The margin of the neighbour lists that balances searching often against computing idle pairs."""
        model = self.parameters.system
        assert isinstance(model, Fluid) and isinstance(self.system, FluidSystem)
        temperature = max(self.parameters.temperature, self.parameters.momenta.temperature)
        fastest = math.sqrt(temperature / model.masses.min() * (2 * math.log(model.particles) + 6))
        flight = fastest * integrator.time_step / len(integrator.drifts)
        spacing = (self.state.box.prod() / len(self.system.site_species)) ** (1 / 3)
        search_cost = 1.0 if model.particles < 1500 else 1.5  # A small box has fewer blocks to look through.
        return min(search_cost * math.sqrt(flight * spacing), 0.4 * model.cutoff.max())

    def halt(self) -> None:
        """Make `advance` raise `Interrupted`; safe from another thread."""
        self._halt[0] = 1

    @contextmanager
    def _helpers(self) -> Iterator[None]:
        if self.threads == 1 or not isinstance(self.system, FluidSystem):
            yield
            return
        self._serve = self._serve or entry_point(tasks.serve, self.system, self._proposal, 1)
        self.system.board[:] = 0
        helpers = [
            threading.Thread(target=self._serve, args=(self.system, self._proposal, thread), daemon=True)
            for thread in range(1, self.threads)
        ]
        try:
            for helper in helpers:
                helper.start()
            yield
        finally:
            self.system.board[0] = team.DISMISSED
            for helper in helpers:
                if helper.ident is not None:
                    helper.join()

    def _changing_arrays(self) -> dict[str, Array]:
        arrays = self.state._asdict() | {"histograms": self.histograms}
        if not self._law.persistence:
            del arrays["momenta"]
        if isinstance(self.system, FluidSystem):
            # The order of the sites sets the order of the float32 sums, and so the last bits of the forces.
            arrays["site_order"] = self.system.tree.order
            arrays["sorted_widths"] = self.system.notes.base["sorted_widths"]
        return arrays

    def snapshot(self) -> dict[str, Array]:
        """Copies of all that `restore` needs to continue bit for bit."""
        arrays = {name: array.copy() for name, array in self._changing_arrays().items()}
        if isinstance(self.system, FluidSystem) and not len(self.state.orientations):
            arrays["forces"] = arrays["forces"].astype(np.float32)  # Which is what they were computed in.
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
