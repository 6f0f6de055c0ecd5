"""What a check returns, and how a deviation becomes a status."""

import math
from dataclasses import dataclass, field, replace
from typing import Literal

from scipy import special

Verdict = Literal["consistent", "violated", "inconclusive"]
Status = Verdict | Literal["abstained"]

# In Gaussian standard deviations. A valid run meets about ten statistics, which puts its chance of being
# doubted near 0.5 % and of being condemned near 0.01 %.
DOUBT = 3.5
PROOF = 4.5
_SAMPLES_FOR_PROOF = 100


@dataclass(frozen=True)
class Check:
    title: str
    status: Status
    figure: str  # What was measured, in a few words.
    numbers: dict[str, float] = field(default_factory=dict)
    meaning: str = ""  # Empty if the check passed, like the remedy.
    remedy: str = ""
    certain: bool = False  # The finding stands however short or unsettled the run is.

    def to_dict(self) -> dict[str, object]:
        return {"status": self.status, **self.numbers, "meaning": self.meaning, "remedy": self.remedy}


def z_score(deviation: float, error: float) -> float:
    if error == 0:
        return math.copysign(math.inf, deviation) if deviation else 0.0
    return deviation / error


def significance(z: float, freedom: float) -> float:
    """The Gaussian deviation that is as improbable as z is under Student's law."""
    return abs(float(special.ndtri(special.stdtr(min(freedom, 1e9), -abs(z)))))


def judge(sigmas: float) -> Verdict:
    """NaN, from too little data, is inconclusive."""
    return "violated" if abs(sigmas) >= PROOF else "consistent" if abs(sigmas) < DOUBT else "inconclusive"


def at_most_doubt_if_few(sigmas: float, samples: float) -> float:
    """A slow chain may not have seen its own slowest motion, so it can raise a doubt and no more."""
    return min(sigmas, DOUBT) if samples < _SAMPLES_FOR_PROOF else sigmas


def hedged(check: Check, in_equilibrium: bool, subject: str, more: str) -> Check:
    """Qualify a finding that rests on an error bar and on equilibrium."""
    if not in_equilibrium:
        meaning = f"{check.meaning} A {subject} that has not settled can do the same."
        return replace(check, status="inconclusive", meaning=meaning)
    if check.status == "inconclusive":
        return replace(check, meaning=f"{check.meaning} This may be chance; {more} will tell.")
    return check


def beyond(deviation: float, allowance: float) -> float:
    """How far a deviation exceeds what a known bias could explain."""
    return max(abs(deviation) - allowance, 0.0)
