"""One Markov chain, from its warm-up through its production moves, in blocks of any size."""

from collections.abc import Mapping

import numpy as np

from hmc_cli.chain.warmup import BoxOutOfBounds, Warmup, WarmupState
from hmc_cli.crystallinity import bragg_peak
from hmc_cli.engine.machine.jit import Array
from hmc_cli.engine.moves import hybrid
from hmc_cli.engine.simulation import Interrupted, Simulation, evaluations_in_a_move
from hmc_cli.parameters import Dimension, Parameters
from hmc_cli.records import recorded_columns

__all__ = ["Chain", "Interrupted", "useful_threads"]

_ROWS_IN_CACHE = 4096  # Splitting rows into columns is quick while they are still near the processor.
_SITES_PER_THREAD = 4000
# These keep the measurements for the checks to about 3 % of a run's time.
_FEWEST_MOVES_A_READING, _EVALUATIONS_A_READING = 10, 120
_READINGS_A_PRESSURE, _READINGS_A_PEAK = 4, 20
_FAILURES = {
    "box_too_small": "the box would have shrunk below two cutoffs, where the minimum image misses pairs; "
    "use more particles, a shorter system.cutoff or a lower ensemble.pressure",
    "box_too_large": "the sample has come apart, and with no positive pressure its box grows without end; "
    "raise ensemble.pressure, or lower ensemble.temperature",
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
        self.acceptance = 0.0  # Of the latest block.
        self.failure: str | None = None  # Why the chain cannot go on; the moves so far are valid.
        self._simulation = Simulation(parameters, threads, cpus)
        self._warmup = Warmup(self._simulation)
        if checkpoint is not None:
            # An array that is newer than the checkpoint keeps the value that it starts with.
            self._restore(self.checkpoint() | dict(checkpoint))

    def _restore(self, checkpoint: Mapping[str, Array]) -> None:
        self._simulation.restore(checkpoint)
        self._warmup.state = WarmupState.from_arrays(checkpoint)
        self.moves_done = int(checkpoint["moves_done"][0])
        self.failure = next((text for name, text in _FAILURES.items() if checkpoint[name][0]), None)

    @property
    def warmup_done(self) -> int:
        return self._warmup.state.done

    @property
    def warmed_up(self) -> bool:
        return self._warmup.state.done >= self.parameters.warmup

    @property
    def box(self) -> Array | None:
        return self._simulation.state.box.copy() if self.parameters.system.periodic else None

    @property
    def tuned(self) -> dict[str, tuple[float, Dimension]]:
        """The settings in use, which are final once the chain has warmed up."""
        setting = self._warmup.state.setting
        guide = self._warmup.guide(setting)
        return {
            "time_step": (setting.time_step, "time"),
            "steps": (setting.steps, "none"),
            "guide_cutoff": (guide.cutoff or 0.0, "length"),
            "guide_smoothing": (guide.smoothing, "length"),
            "volume_step": (self._warmup.state.volume_step, "none"),
        }

    def warm_up(self, moves: int) -> None:
        if self.failure:
            return
        try:
            self._note_acceptance(self._warmup.advance(moves))
        except BoxOutOfBounds:
            self._note_failure()
        self._simulation.histograms[:] = 0

    def sample(self, moves: int) -> dict[str, Array]:
        """The recorded columns of the next `moves` moves; fewer only if the chain fails."""
        simulation, sampler = self._simulation, self._warmup.use(self._warmup.state.setting)
        every = max(_FEWEST_MOVES_A_READING, _EVALUATIONS_A_READING // evaluations_in_a_move(sampler))
        if self.parameters.pressure is not None:
            every += every // 2  # To pay for the readings of the pressure.
        simulation.instruments.switch_on(simulation.state, every, _READINGS_A_PRESSURE * every)
        columns = {column.name: np.empty(moves, column.dtype) for column in recorded_columns(self.parameters)}
        done = 0
        while done < moves and not self.failure:
            wanted = min(moves - done, self._moves_in_one_go(_READINGS_A_PEAK * every))
            rows = simulation.advance(sampler, wanted, self.moves_done)
            self.moves_done += len(rows)
            derived = self._derived_columns(rows, _READINGS_A_PEAK * every)
            for name, column in columns.items():
                column[done : done + len(rows)] = derived[name] if name in derived else rows[name]
            done += len(rows)
            if len(rows) < wanted:
                self._note_failure()
        self._note_acceptance(columns["accepted"][:done])
        return {name: column[:done] for name, column in columns.items()}

    def _moves_in_one_go(self, peak_every: int) -> int:
        """The Bragg peak is measured here, after the first move and after every `peak_every` more."""
        return -self.moves_done % peak_every + 1 if self.parameters.system.periodic else _ROWS_IN_CACHE

    def _derived_columns(self, rows: Array, peak_every: int) -> dict[str, Array]:
        if not self.parameters.system.periodic:
            return {}
        state, peaks = self._simulation.state, np.full(len(rows), np.nan)
        if len(rows) and self.moves_done % peak_every == 1:
            peaks[-1] = bragg_peak(state.positions.reshape(-1, 3), state.box)
        return {"pressure": self._simulation.pressure(rows), "bragg_peak": peaks}

    def interrupt(self) -> None:
        """From another thread, make the call in progress raise `Interrupted`. The chain is then unusable."""
        self._simulation.halt()

    def checkpoint(self) -> dict[str, Array]:
        """Copies of all that changes as the chain runs, with fixed names, shapes and types."""
        return (
            self._simulation.snapshot()
            | self._warmup.state.to_arrays()
            | {"moves_done": np.array([self.moves_done])}
            | {name: np.array([self.failure == text]) for name, text in _FAILURES.items()}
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

    def _note_failure(self) -> None:
        grew = self._simulation.proposal.box.prod() > self._simulation.sampler(0.0, 0).barostat.largest_volume
        self.failure = _FAILURES["box_too_large" if grew else "box_too_small"]

    def _note_acceptance(self, accepted: Array) -> None:
        if len(accepted):
            self.acceptance = np.count_nonzero(accepted) / len(accepted)


def useful_threads(parameters: Parameters) -> int:
    """More threads than this would spend their time waiting for each other."""
    system = parameters.system
    return max(1, system.sites // _SITES_PER_THREAD) if system.periodic else 1
