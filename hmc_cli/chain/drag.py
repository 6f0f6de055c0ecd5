"""The soft window that drags a chain from end to end of its ranges and back, while its bias is learned."""

from typing import ClassVar

import numpy as np

from hmc_cli.chain.stored import Stored
from hmc_cli.machine.jit import Array

_WIDTH = 0.1  # Of the window, over the range.
_SLOWING_LAG = 3.0  # In widths. The window waits for a chain that is so far behind.
_HARDEST_PULL = 8.0
_USEFUL = 0.15  # The least acceptance of the bias at which a harder pull still moves the chain faster.
_FIRST_DURATION = 300.0  # Of a leg, in moves.
_PATIENCE = 3.0  # After so many times its duration, a leg has stalled and turns back.
_STALLED_GROWTH = 2.0
_MOST_FUTILE_TRIPS, _MOST_STALLS = 4, 11


class Drag(Stored):
    """The first leg goes down to the start. Then a leg up and one down make a trip, along each axis in turn.

    Places are counted in knots, from the first to `last`.
    """

    keys: ClassVar = {
        name: f"learning_{name}"
        for name in (
            *("legs", "leg_moves", "all_moves", "duration", "centre", "pull"),
            *("stalled", "stalls", "futile_trips", "furthest", "reached"),
        )
    }

    def __init__(self, axes: int, last: int) -> None:
        self.last = last
        self.legs = self.leg_moves = self.all_moves = 0
        self.duration = np.full(axes, _FIRST_DURATION)
        self.centre = 0.0
        self.pull = 1.0  # The factor on the lag. It grows for a slope that the window cannot climb.
        self.stalled = False  # On this trip.
        self.stalls = np.zeros(axes)
        self.futile_trips = np.zeros(axes)  # In a row: they stalled, and got no further than before.
        self.furthest = np.full((axes, 2), (np.inf, -np.inf))  # The lowest and highest place so far,
        self.reached = self.furthest.copy()  # and the same before this trip.

    @property
    def goal(self) -> int:
        return 1 if self.legs % 2 else -1

    @property
    def trips(self) -> int:
        return max(self.legs - 1, 0) // 2

    @property
    def axis(self) -> int:
        return self.trips % len(self.duration)

    @property
    def energy(self) -> Array:
        """At each knot, in kT."""
        return 0.5 * ((np.arange(self.last + 1) - self.centre) / (_WIDTH * self.last)) ** 2

    @property
    def hopeless(self) -> bool:
        axis = self.axis
        return bool(self.futile_trips[axis] > _MOST_FUTILE_TRIPS or self.stalls[axis] > _MOST_STALLS)

    def within(self, place: float) -> float:
        return min(max(place, 0.0), self.last)

    def follow(self, place: float, moves: int, allowed: float, slope: float) -> None:
        """After so many moves at a mean `place`, where the bias has this slope and allowed this share."""
        axis, goal = self.axis, self.goal
        self.furthest[axis] = min(self.furthest[axis, 0], place), max(self.furthest[axis, 1], place)
        lag = max(goal * (self.centre - self.within(place)), 0) / (_WIDTH * self.last)
        pace = 1 / (1 + (lag / (_SLOWING_LAG * self.pull)) ** 4)
        if goal * slope < 0:  # Too hard a pull holds a cluster on a peak of its flicker, so it backs off.
            pace = min(pace, allowed / _USEFUL - 1)
        self.centre += goal * pace * moves * self.last / self.duration[axis]
        self.leg_moves += moves
        self.all_moves += moves

    def has_arrived(self, place: float) -> bool:
        return min(place, self.centre) >= self.last - 1 if self.goal > 0 else max(place, self.centre) <= 1

    @property
    def is_overdue(self) -> bool:
        return bool(self.leg_moves > _PATIENCE * self.duration[self.axis])

    def end_trip(self, growth: float) -> None:
        """The next one along this axis is slower by `growth`, unless this one stalled."""
        axis = self.axis
        gained = np.max((self.furthest[axis] - self.reached[axis]) * (-1, 1)) > 0.5
        self.stalls[axis] += self.stalled
        self.futile_trips[axis] = self.futile_trips[axis] + 1 if self.stalled and not gained else 0
        self.duration[axis] *= _STALLED_GROWTH if self.stalled else growth
        self.pull = min(2 * self.pull, _HARDEST_PULL) if self.stalled else max(self.pull / 2, 1.0)
        self.reached[axis], self.stalled = self.furthest[axis], False
