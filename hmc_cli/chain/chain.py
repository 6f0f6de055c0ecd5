"""One Markov chain, from its warm-up through its production moves, in blocks of any size."""

import math
from collections.abc import Mapping

import numpy as np

from hmc_cli.chain.readings import readings_for
from hmc_cli.chain.settings import Settings
from hmc_cli.chain.stage import ChainFailure
from hmc_cli.chain.steering import missed_windows
from hmc_cli.chain.warmup import Warmup
from hmc_cli.engine.moves import hybrid
from hmc_cli.engine.moves.move import Sampler
from hmc_cli.engine.simulation import Interrupted, Simulation, evaluations_in_a_move
from hmc_cli.machine.jit import Array
from hmc_cli.model.calculator import LESS_NOISE, NOTICEABLE_NOISE
from hmc_cli.model.learned_bias import LearnedBias
from hmc_cli.model.parameters import Dimension, Parameters
from hmc_cli.model.records import order_layout, recorded_columns

__all__ = ["Chain", "Interrupted", "useful_threads"]

_SITES_PER_THREAD = 4000  # With fewer, threads wait for each other more than they work.
# These keep the measurements for the checks to about 3 % of a run's time.
_FEWEST_MOVES_A_READING, _EVALUATIONS_A_READING = 10, 120
_READINGS_A_PRESSURE = 4  # The pressure needs further energies, and so is read less often.
_RECENT_MOVES = 50  # Over which the acceptance is shown. A block of a large sample may be a single move.
_FAILURES = {
    "box_too_small": "the box would have shrunk below two cutoffs, where the minimum image misses pairs; "
    "use more particles, a shorter system.cutoff or a lower ensemble.pressure, and for a fluid the "
    "isotropic barostat",
    "box_too_large": "the sample has come apart, and with no positive pressure its box grows without end; "
    "raise ensemble.pressure, or lower ensemble.temperature",
    "range_not_reached": "",  # The learning words it.
}


class Chain:
    """Everything here is in reduced units, and nothing depends on how the moves are cut into calls."""

    def __init__(
        self,
        parameters: Parameters,
        threads: int = 1,
        checkpoint: Mapping[str, Array] | None = None,
        cpus: int | None = None,
    ) -> None:
        self.parameters = parameters
        self.moves_done = 0
        self.acceptance = 0.0  # Of the latest moves.
        self._moves_counted = 0
        self._failure: str | None = None
        self._simulation = Simulation(parameters, threads, cpus)
        self._settings = Settings(self._simulation)
        self.calls, self._nesting = self._simulation.system.calls, None
        if (recipe := parameters.system.calculator) and recipe.fitted:
            from hmc_cli.chain.nested.nesting import Nesting

            self._nesting = Nesting(self._settings)
        self._ladder = None
        if parameters.has_ladder:
            from hmc_cli.chain.ladder.ladder import Ladder

            self._ladder = Ladder(self._settings, threads, cpus)
        self._warmup = Warmup(self._settings, self._nesting, self._ladder)
        self._readings = readings_for(self._simulation)
        if checkpoint is not None:
            # An array that is newer than the checkpoint keeps the value that it starts with.
            self._restore(self.checkpoint() | dict(checkpoint))

    def _restore(self, checkpoint: Mapping[str, Array]) -> None:
        self._simulation.restore(checkpoint)
        self._warmup.restore(checkpoint)
        for name, array in self._readings.checkpoint().items():
            array[...] = checkpoint[name]
        self.moves_done = int(checkpoint["moves_done"][0])
        self._failure = next((name for name in _FAILURES if checkpoint[name][0]), None)

    @property
    def failure(self) -> str | None:
        """Why the chain cannot go on; the moves so far are valid."""
        if self._failure == "range_not_reached" and self._warmup.learning:
            return self._warmup.learning.unreached()
        return _FAILURES[self._failure] if self._failure else None

    @property
    def learning(self) -> str | None:
        """How far the learning of a bias is, while it goes on."""
        stage = self._warmup.learning
        return stage.progress if stage and stage.moves and not stage.finished else None

    @property
    def learned_bias(self) -> LearnedBias | None:
        """Once it is frozen."""
        return self._simulation.learned_bias() if self.warmed_up else None

    @property
    def warmup_done(self) -> int:
        return self._warmup.moves

    @property
    def warmed_up(self) -> bool:
        return self._warmup.finished

    @property
    def box(self) -> Array | None:
        return self._simulation.state.box.copy() if self.parameters.system.periodic else None

    @property
    def tuned(self) -> dict[str, tuple[float, Dimension]]:
        """The settings in use, which are final once the chain has warmed up."""
        settings, guide = self._settings, self._settings.guide
        tuned: dict[str, tuple[float, Dimension]] = {
            "time_step": (settings.time_step, "time"),
            "steps": (settings.steps, "none"),
            "guide_cutoff": (0.0 if self.calls else guide.cutoff or 0.0, "length"),
            "guide_smoothing": (0.0 if self.calls else guide.smoothing, "length"),
            "volume_step": (settings.volume_step, "none"),
        }
        if nesting := self._nesting:
            tuned["steps"], tuned["guide_moves"] = (nesting.move.steps, "none"), (nesting.move.moves, "none")
        return tuned

    @property
    def duration(self) -> float:
        """Of the dynamics in one move."""
        return math.prod(self.tuned.get(name, (1,))[0] for name in ("time_step", "steps", "guide_moves"))

    def warm_up(self, moves: int) -> None:
        if self.failure:
            return
        try:
            self._note_acceptance(self._warmup.advance(moves))
        except ChainFailure as failure:
            self._failure = str(failure)
        self._simulation.histograms[:] = 0

    def sample(self, moves: int) -> dict[str, Array]:
        """The recorded columns of the next `moves` moves; fewer only if the chain fails."""
        simulation, sampler = self._simulation, self._settings.apply()
        every, pressure_every = self._reading_intervals(sampler)
        simulation.instruments.switch_on(simulation.state, every, pressure_every)
        if ladder := self._ladder:
            ladder.prepare()
        advance = self._nesting.move.advance if self._nesting else simulation.advance
        recorded, layout = recorded_columns(self.parameters), order_layout(self.parameters)
        columns = {column.name: np.empty((moves, *column.shape), column.dtype) for column in recorded}
        done = 0
        while done < moves and not self.failure:
            wanted = min(moves - done, self._readings.moves_until_next(self.moves_done, every))
            if ladder:
                wanted = min(wanted, ladder.moves_until_next(self.moves_done))
            orders = np.empty((wanted if layout else 0, len(simulation.state.order)))
            rows = advance(sampler, wanted, self.moves_done, orders)
            if len(rows) < wanted:
                self._failure = simulation.box_failure()
            self.moves_done += len(rows)
            orders = orders[: len(rows)]
            found = {name: rows[name] for name in rows.dtype.names or ()}
            found |= self._readings.columns(rows, orders, self.moves_done, every)
            if ladder:
                found |= ladder.columns(len(rows), self.moves_done)
            for name, column in columns.items():
                part = column[done : done + len(rows)]
                part[:] = (
                    orders[:, layout[name]].reshape(part.shape) if name in layout else found.get(name, np.nan)
                )
            done += len(rows)
        self._note_acceptance(columns["accepted"][:done])
        return {name: column[:done] for name, column in columns.items()}

    def _reading_intervals(self, sampler: Sampler) -> tuple[int, int]:
        """In moves: of the thermometer, and of the pressure."""
        if self._nesting:
            return self._nesting.move.reading_intervals
        every = max(_FEWEST_MOVES_A_READING, _EVALUATIONS_A_READING // evaluations_in_a_move(sampler))
        if self._settings.guide.near:
            every *= 2  # Such steps take half as long.
        if self.parameters.pressure is not None:
            every += every // 2  # To pay for the readings of the pressure.
        return every, _READINGS_A_PRESSURE * every

    def notes(self) -> list[str]:
        """About a warm-up that has just ended, like the warnings."""
        return [note for stage in self._warmup.stages for note in stage.notes()]

    def warnings(self) -> list[str]:
        found = [warning for stage in self._warmup.stages for warning in stage.warnings()]
        if self.parameters.windows:
            found += missed_windows(self.parameters, self._simulation.order.values(self._simulation.state))
        if self.calls and (noise := self.calls.noise / self.parameters.temperature) > NOTICEABLE_NOISE:
            found.append(f"the calculator's noise of {noise:.2g} kT spoils the averages; {LESS_NOISE}")
        return found

    def changed_functions(self) -> list[str]:
        """The user's order parameters that no longer give the restored state its stored value."""
        state, order = self._simulation.state.copy(), self.parameters.order
        scripted = [
            n for n, each in enumerate(order) if each.kind == "python" and np.isfinite(state.order[n])
        ]
        if not scripted:
            return []
        stored, state.order[scripted] = state.order.copy(), np.nan
        values = self._simulation.order.values(state)
        return [order[n].name for n in scripted if not np.isclose(values[n], stored[n], rtol=1e-5, atol=1e-7)]

    def interrupt(self) -> None:
        """From another thread, make the call in progress raise `Interrupted`. The chain is then unusable."""
        self._simulation.halt()
        if self._ladder:
            self._ladder.climber.simulation.halt()
        if self.calls:
            self.calls.abandon()

    def checkpoint(self) -> dict[str, Array]:
        """Copies of all that changes as the chain runs, with fixed names, shapes and types."""
        return (
            self._simulation.snapshot()
            | self._warmup.checkpoint()
            | {name: array.copy() for name, array in self._readings.checkpoint().items()}
            | {"moves_done": np.array([self.moves_done])}
            | {name: np.array([self._failure == name]) for name in _FAILURES}
        )

    def histograms(self) -> Array:
        """Counts by `records.HISTOGRAM_KINDS`, `records.MOTIONS` and bin."""
        counts = self._simulation.histograms
        accepted = counts[hybrid.DRAWN_ACCEPTED]
        return np.stack([accepted + counts[hybrid.DRAWN_REJECTED], accepted, counts[hybrid.FINAL_ACCEPTED]])

    def sites(self) -> Array:
        """(sites, 3), unwrapped, or (particles, dimensions) in a well."""
        positions = self._simulation.system.site_positions(self._simulation.state)
        return positions.reshape(self.parameters.system.sites, -1)

    def _note_acceptance(self, accepted: Array) -> None:
        if len(accepted):
            self._moves_counted = min(self._moves_counted, _RECENT_MOVES) + len(accepted)
            surplus = np.count_nonzero(accepted) - self.acceptance * len(accepted)
            self.acceptance += surplus / self._moves_counted


def useful_threads(parameters: Parameters) -> int:
    system = parameters.system
    return max(1, system.sites // _SITES_PER_THREAD) if system.periodic else 1
