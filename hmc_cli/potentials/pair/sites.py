"""Which sites a pair potential has to look at."""

import numpy as np

from hmc_cli.machine.jit import Array
from hmc_cli.machine.team import Team
from hmc_cli.model.parameters import Fluid
from hmc_cli.neighbours.search import Search


def search_among(strengths: Array, fluid: Fluid, team: Team) -> tuple[Search, Array]:
    """Also each species' number in that search, or -1.

    Sites that interact with none, such as water's hydrogens, are left out, unless that leaves none.
    """
    kept, species = strengths.sum(axis=1) > 0, fluid.site_species
    if not kept[species].any():
        kept[:] = True
    numbers = np.cumsum(kept) - 1
    search = Search.over(
        np.flatnonzero(kept[species]), numbers[species], fluid.site_particles, fluid.cell, team
    )
    return search, np.where(kept, numbers, -1)
