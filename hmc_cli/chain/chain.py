"""One Markov chain, from its warm-up through its production moves, in blocks of any size."""

from collections.abc import Mapping

import numpy as np

from hmc_cli.chain.warmup import BoxOutOfBounds, Warmup, WarmupState
from hmc_cli.engine.machine.jit import Array
from hmc_cli.engine.moves import hybrid
from hmc_cli.engine.simulation import Interrupted, Simulation
from hmc_cli.parameters import Dimension, Parameters
from hmc_cli.records import recorded_columns

__all__ = ["Chain", "Interrupted", "useful_threads"]

_ROWS_IN_CACHE = 4096  # Splitting rows into columns is quick while they are still near the processor.
_SITES_PER_THREAD = 4000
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
        sampler = self._warmup.use(self._warmup.state.setting)
        columns = {column.name: np.empty(moves, column.dtype) for column in recorded_columns(self.parameters)}
        done = 0
        while done < moves and not self.failure:
            wanted = min(moves - done, _ROWS_IN_CACHE)
            rows = self._simulation.advance(sampler, wanted, self.moves_done + done)
            for name, column in columns.items():
                column[done : done + len(rows)] = self._pressure(rows) if name == "pressure" else rows[name]
            done += len(rows)
            if len(rows) < wanted:
                self._note_failure()
        self.moves_done += done
        self._note_acceptance(columns["accepted"][:done])
        return {name: column[:done] for name, column in columns.items()}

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
        grew = self._simulation.proposal.box.prod() > self._simulation.state.box.prod()
        self.failure = _FAILURES["box_too_large" if grew else "box_too_small"]

    def _note_acceptance(self, accepted: Array) -> None:
        if len(accepted):
            self.acceptance = np.count_nonzero(accepted) / len(accepted)

    def _pressure(self, rows: Array) -> Array:
        """P = (N k T1 + W / 3) / V + P_tail."""
        ideal, volume = self.parameters.system.particles * self.parameters.temperature, rows["volume"]
        return (ideal + rows["virial"] / 3) / volume + self._simulation.system.potential.tail_pressure(volume)


def useful_threads(parameters: Parameters) -> int:
    """More threads than this would spend their time waiting for each other."""
    system = parameters.system
    return max(1, system.sites // _SITES_PER_THREAD) if system.periodic else 1
