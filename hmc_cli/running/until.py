"""When a run with `run.until` looks at its errors, and when it ends.

An error bar is itself an estimate, so a run that ended at the first low one would report errors that are too
small. Here, as in Stein's two stages (Ann. Math. Statist. 16, 243), an earlier look must have forecast that
this length would do, and the error must rest on enough samples to be steady. Nothing depends on the clock.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Self

from hmc_cli.model.run_info import RunInfo
from hmc_cli.model.targets import Finding, Look, Until
from hmc_cli.resolve.targets import targets
from hmc_cli.running.events import Forecast
from hmc_cli.spec.models import Spec
from hmc_cli.storage.reader import StoredRun

Judge = Callable[[StoredRun, Iterable[str]], dict[str, Finding]]

# Each is about a fifth more than the last, which is what a run may overshoot. A verdict needs 200 moves.
_DECADE = (22, 27, 33, 39, 47, 56, 68, 82, 100, 120, 150, 180)
LOOKS = tuple(moves * 10**power for power in range(1, 13) for moves in _DECADE)

# With fewer, a skewed quantity would tend to end the run while it is low, since its error is then low too.
_FEWEST_SAMPLES = 400
# A run skips the looks before half its forecast length, but trusts a forecast only so far ahead.
_LONGEST_SKIP = 4


@dataclass(frozen=True)
class Pursuit:
    """A run's way to its targets, in at most `most` moves."""

    until: Until
    most: int

    @property
    def findings(self) -> dict[str, Finding]:
        """The latest of each target."""
        looks = self.until.looks
        return {key: looks[-1].findings[key] if looks else Finding() for key in self.until.targets}

    @property
    def doubt(self) -> str:
        return next((finding.doubt for finding in self.findings.values() if finding.doubt), "")

    @property
    def violation(self) -> str:
        return next((finding.violation for finding in self.findings.values() if finding.violation), "")

    @property
    def is_dead_end(self) -> bool:
        return any(finding.dead_end for finding in self.findings.values())

    @property
    def needed(self) -> float:
        """The length at which the errors should be reached. Infinite while one is unknown."""
        return self._needed(self.until.looks[-1]) if self.until.looks else math.inf

    def met_at(self, moves: int) -> bool:
        if not self._looked_at(moves):
            return False
        *earlier, latest = self.until.looks
        foreseen = any(self._suffices(moves, look) for look in earlier)
        return self._suffices(moves, latest) and (latest.fixed or foreseen)

    def ends_at(self, moves: int) -> bool:
        return self.met_at(moves) or ((moves >= self.most or self.is_dead_end) and self._looked_at(moves))

    def next_look(self, moves: int) -> int:
        """It is due at once if this gives `moves` back."""
        if self._is_new_at(moves):
            return moves
        soonest = float(moves + self._looked_at(moves))
        for look in self._regular_looks()[-1:]:
            if math.isfinite(needed := self._needed(look)):
                soonest = max(soonest, min(needed / 2, _LONGEST_SKIP * look.moves))
        return min(_look_from(soonest), self.most)

    def after(self, moves: int, found: dict[str, Finding]) -> Self:
        """With one more look."""
        fixed = moves >= self.most or self._is_new_at(moves)
        look = Look(moves, {key: found[key] for key in self.until.targets}, fixed)
        return replace(self, until=replace(self.until, looks=(*self._regular_looks()[-1:], look)))

    def forecast(self, moves: int) -> Forecast:
        if self.needed > self.most:
            return Forecast(self.most, "at most")
        end = min(max(_look_from(self.needed), self.next_look(moves)), self.most)
        return Forecast(end, "at least" if self.doubt else "about")

    def _is_new_at(self, moves: int) -> bool:
        """Whether the targets were given to a run that had already made these moves."""
        return moves > LOOKS[0] and not self.until.looks

    def _looked_at(self, moves: int) -> bool:
        return any(look.moves == moves for look in self.until.looks)

    def _regular_looks(self) -> list[Look]:
        """Without one at an earlier `run.moves`, so that an extended run ends where a longer one would."""
        return [look for look in self.until.looks if look.moves in LOOKS]

    def _needed(self, look: Look) -> float:
        factors = []
        for key, target in self.until.targets.items():
            finding = look.findings[key]
            if finding.error is None:
                return math.inf
            factors.append(min(finding.error / target.error, 1e100) ** 2)
            if finding.effective_samples:
                factors.append(_FEWEST_SAMPLES / finding.effective_samples)
        return look.moves * max(factors)

    def _suffices(self, moves: int, look: Look) -> bool:
        """Whether, for all that `look` knew, so many moves meet the targets."""
        return self._needed(look) <= moves and not any(look.findings[key].doubt for key in self.until.targets)


def pursuit_of(spec: Spec, info: RunInfo, before: Until | None) -> Pursuit | None:
    """Looks from `before` hold for any size of target, but not for a quantity that they left out."""
    if not spec.run.until:
        return None
    wanted = targets(spec, info)
    looks = [look for look in (before.looks if before else ()) if wanted.keys() <= look.findings.keys()]
    return Pursuit(Until(wanted, tuple(looks)), spec.run.moves)


def is_finished(stored: StoredRun, spec: Spec) -> bool:
    """Whether the file is as `spec` would leave it."""
    if stored.progress.status != "done" or stored.info.label != spec.title:
        return False
    pursuit = pursuit_of(spec, stored.info, stored.until)
    if pursuit and stored.moves <= spec.run.moves:
        return pursuit.ends_at(stored.moves)
    return stored.moves >= spec.run.moves


def _look_from(moves: float) -> int:
    return next((look for look in LOOKS if look >= moves), LOOKS[-1])
