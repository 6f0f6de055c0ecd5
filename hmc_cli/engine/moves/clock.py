"""A clock that takes the misfit of the guide out of the accept step.

No force follows the jump of an unshifted energy at its cutoff. The misfit m = U - U_guide that remains is
noise that grows as the root of N, and would have most moves of a large sample rejected. But m is known at
the end of every step. So let each end take up a time w = exp(-m / kT), start at a uniform moment of the
first, and stop at the end that is current a fixed time later. This shift keeps the measure of time and can be
run backwards, so it visits the ends in proportion to w. Its Jacobian, w(first) / w(last), cancels m.
"""

import math
from typing import NamedTuple

from hmc_cli.engine.machine.jit import inlined
from hmc_cli.engine.systems.state import State

WIDEST = 2.5  # Of |ln w|, which bounds the length of a trajectory. The accept step sees to the rest.


class Clock(NamedTuple):
    beta: float = 0.0  # If it is zero, every end takes up the same time.
    offset: float = 0.0  # The m / kT of an end that takes up one step's time.


@inlined
def dwell(clock: Clock, state: State) -> float:
    """The time that the end of a step takes up, in steps."""
    if not clock.beta:
        return 1.0
    return math.exp(min(max(clock.offset - clock.beta * state.misfit[0], -WIDEST), WIDEST))
