"""Both tiers of lists against the distances to 27 images, for each way of testing a pair of clusters."""

import numpy as np
import pytest

from hmc_cli.machine.cache import entry_point
from hmc_cli.machine.simd import CLUSTER
from hmc_cli.machine.team import Team
from hmc_cli.model.cell import Cell
from hmc_cli.neighbours.lists import FAR, NEAR
from hmc_cli.neighbours.search import Search
from tests.engine.models import DODECAHEDRON, LEANING

SHAPES = {
    "dodecahedron": DODECAHEDRON,
    "leaning": LEANING,
    "skewed": np.array([[1, 0, 0], [-0.9, 1.2, 0], [0.8, -1.1, 0.9]]),
    "needle": np.array([[1, 0, 0], [0.4, 1, 0], [-0.3, 0.5, 30]]),
    "oblong": np.array([1, 1.2, 1.5]),
}


def make_lists(search, positions, box, reach):
    search.locate(positions, box, reach, False)
    for cluster in search.clusters_of(0):
        search.neighbours_of(cluster, 0)


def distances_of_clusters(fractions, cell):
    apart, nearest = fractions[:, None] - fractions, np.inf
    vectors = cell.box if cell.tilted else np.diag(cell.box)
    for image in np.ndindex(3, 3, 3):
        nearest = np.minimum(nearest, np.linalg.norm((apart - apart.round() + image - 1) @ vectors, axis=2))
    count = len(fractions) // CLUSTER
    return nearest.reshape(count, CLUSTER, count, CLUSTER).min(axis=(1, 3))


@pytest.mark.parametrize("reach", [0.1, 0.3, 0.49, 0.6], ids="{} widths".format)
@pytest.mark.parametrize("shape", SHAPES)
def test_each_pair_of_clusters_in_reach_is_listed_once(shape, reach):
    """A skin can take the reach beyond half the width, where wrapped fractions miss the nearest image."""
    cell, sites = Cell(10.0 * SHAPES[shape]), np.arange(280)
    fractions = np.random.default_rng(0).random((len(sites), 3))
    positions = fractions @ cell.box if cell.tilted else fractions * cell.box
    search = Search.over(sites, np.zeros(len(sites)), sites, cell, Team.of(1))
    far = reach * cell.widths.min()
    search.skin, search.near = 0.2 * far, 0.9 * far
    arguments = search, positions.ravel(), np.array(cell.box), 0.8 * far
    entry_point(make_lists, *arguments)(*arguments)

    tree, entries = search.tree, search.shares[0].lists.entries
    distances = distances_of_clusters(fractions[tree.order.ravel()[: len(sites)]], cell)
    for tier, length in ((FAR, far), (NEAR, search.near)):
        times = np.eye(len(distances))
        for cluster in range(len(distances)):
            others = entries[tree.list_starts[tier, cluster] : tree.list_stops[tier, cluster] - 1]
            np.add.at(times, (cluster, others), 1)
            np.add.at(times, (others, cluster), 1)
        assert (times[distances < length] == 1).all()
        if reach < 0.5:
            assert not times[distances > 1.03 * length].any()
