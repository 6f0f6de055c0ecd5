"""The order parameters against slow, obvious forms, against freud, and against other people's numbers."""

import csv
from collections import Counter

import freud
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial import Legendre
from scipy.sparse.csgraph import connected_components
from scipy.special import sph_harm_y

from hmc_cli.engine.measurements.order.clusters import largest_cluster
from hmc_cli.engine.measurements.order.harmonics import Harmonics, steinhardt
from hmc_cli.model.cell import Cell
from hmc_cli.model.crystals import crystal_points
from hmc_cli.model.order import OrderParameter
from tests.engine.models import nearest_image


def global_q(points, box, cutoff, degree=6):
    order = OrderParameter("q", "steinhardt", degree=degree, cutoff=cutoff)
    return steinhardt(order, len(points), Cell(np.array(box, float)))(points.flatten(), np.array(box, float))


def local_q(points, box, cutoff, degree):
    harmonics, q = (
        Harmonics.of(degree, cutoff, len(points), Cell(np.array(box, float))),
        np.empty(len(points)),
    )
    harmonics.update(points.flatten(), np.array(box, float))
    q[harmonics.bonds.pairs.cells.sites] = np.linalg.norm(harmonics.sums, axis=1) / np.maximum(
        harmonics.neighbours, 1
    )
    return q


def clusters(points, box, cutoff, **keys):
    """The largest size, and how many clusters there are of each."""
    order = OrderParameter(
        "n", "largest-cluster", cutoff=cutoff, **{"degree": 6, "threshold": 0.5, "bonds": 7} | keys
    )
    table = np.zeros((2, int((2 * len(points)) ** 0.5)))
    largest = largest_cluster(order, len(points), Cell(np.array(box, float)), table)(
        points.flatten(), np.array(box, float)
    )
    return largest, {size: count for size, count in table.T if size}


def slow_correlations(points, box, cutoff, degree):
    """Which pairs are bonded, and q(i) . q(j) by the addition theorem, with no spherical harmonic."""
    apart = points[:, None] - points
    apart -= box * np.round(apart / box)
    lengths = np.linalg.norm(apart, axis=2)
    bonded = (lengths > 0) & (lengths < cutoff)
    directions, owners = apart[bonded] / lengths[bonded][:, None], np.eye(len(points))[np.nonzero(bonded)[0]]
    products = owners.T @ Legendre.basis(degree)(directions @ directions.T) @ owners
    return bonded, products


def normalised(products):
    return products / np.sqrt(np.outer(np.diag(products), np.diag(products)) + 1e-30)


def sizes_of(solid, joined):
    return Counter(np.bincount(connected_components(joined[np.ix_(solid, solid)])[1]).tolist())


def disturbed(crystal, cells, spacing, noise, seed):
    per_cell = {"fcc": 4, "diamond": 8}[crystal]
    rng, box = np.random.default_rng(seed), spacing * np.array(cells, float)
    points = crystal_points(crystal, per_cell * int(np.prod(cells)), box)
    return points + rng.normal(0, noise, points.shape) + box * rng.integers(-1, 2, points.shape), box


boxes = st.sampled_from([(2, 2, 2), (2, 3, 4), (3, 3, 3), (6, 2, 2)])


@settings(max_examples=15)
@given(boxes, st.floats(0.05, 0.3), st.sampled_from([4, 6, 12]), st.integers(2, 9), st.integers(0, 99))
def test_random_configurations(cells, noise, degree, bonds, seed):
    points, box = disturbed("fcc", cells, 1.6, noise, seed)
    bonded, products = slow_correlations(points, box, 1.4, degree)
    assert global_q(points, box, 1.4, degree) == pytest.approx(products.sum() ** 0.5 / bonded.sum())
    ordered = bonded & (normalised(products) > 0.5)
    for join, joined in (("distance", bonded), ("bonds", ordered)):
        expected = sizes_of(ordered.sum(axis=1) >= bonds, joined)
        found = clusters(points, box, 1.4, degree=degree, bonds=bonds, join=join)
        assert found == (max(expected, default=0), expected)


@settings(max_examples=10)
@given(boxes, st.floats(0.05, 0.3), st.integers(0, 99))
def test_freud_agrees(cells, noise, seed):
    points, box = disturbed("fcc", cells, 1.6, noise, seed)
    system, near = (freud.Box(*box), freud.Box(*box).wrap(points)), {"r_max": 1.4, "exclude_ii": True}
    theirs = freud.order.Steinhardt(6).compute(system, near).particle_order
    assert local_q(points, box, 1.4, 6) == pytest.approx(theirs, abs=1e-4)
    solid = freud.order.SolidLiquid(6, 0.5, 7).compute(system, near)
    largest, counts = clusters(points, box, 1.4, join="bonds")
    assert max(largest, 1) == solid.largest_cluster_size
    assert sum(size * count for size, count in counts.items()) == np.sum(solid.num_connections >= 7)


def slow_averaged_q(points, box, cutoff, degree):
    """Which pairs are bonded, and Lechner and Dellago's parameter from SciPy's complex harmonics."""
    apart = nearest_image(points[:, None] - points, box)
    lengths = np.linalg.norm(apart, axis=2)
    bonded = (lengths > 0) & (lengths < cutoff)
    x, y, z = (apart[bonded] / lengths[bonded][:, None]).T
    harmonics = sph_harm_y(degree, np.arange(-degree, degree + 1)[:, None], np.arccos(z), np.arctan2(y, x))
    owners, counts = np.eye(len(points))[np.nonzero(bonded)[0]], bonded.sum(axis=1)
    q = harmonics @ owners / np.maximum(counts, 1)
    averaged = (q + q @ bonded) / (counts + 1)
    return bonded, np.sqrt(4 * np.pi / (2 * degree + 1)) * np.linalg.norm(averaged, axis=0)


@settings(max_examples=20)
@given(boxes, st.sampled_from([0.8, 1.27]), st.sampled_from([3, 4, 6, 12]), st.booleans(), st.integers(0, 99))
def test_the_averaged_criterion(cells, cutoff, degree, tilted, seed):
    """The shorter cutoff leaves many sites without a neighbour."""
    points, box = disturbed("diamond", cells, 2.3, 0.15, seed)
    if tilted:
        shear = np.eye(3) + np.tril(np.random.default_rng(seed).uniform(-0.3, 0.3, (3, 3)), -1)
        points, box = points @ shear, box[:, None] * shear
    bonded, q = slow_averaged_q(points, box, cutoff, degree)
    for threshold in np.quantile(q, [0.3, 0.6, 0.9]) + 1e-9:
        expected = sizes_of(q > threshold, bonded)
        found = clusters(points, box, cutoff, criterion="averaged", degree=degree, threshold=threshold)
        assert found == (max(expected, default=0), expected)


@pytest.mark.parametrize("noise", [0.3, 0.35, 0.4])
def test_freud_finds_the_same_nucleus_of_ice(noise):
    points, box = disturbed("diamond", (4, 4, 4), 6.2, noise, 0)
    system = freud.Box(*box), freud.Box(*box).wrap(points)
    near = freud.AABBQuery(*system).query(system[1], {"r_max": 3.51, "exclude_ii": True}).toNeighborList()
    solid = freud.order.Steinhardt(6, average=True).compute(system, near).particle_order > 0.391
    near.filter(solid[near.query_point_indices] & solid[near.point_indices])
    theirs = Counter(np.bincount(freud.cluster.Cluster().compute(system, neighbors=near).cluster_idx[solid]))
    del theirs[0]
    assert 0 < solid.sum() < len(points)
    assert clusters(points, box, 3.51, criterion="averaged", threshold=0.391) == (max(theirs), theirs)


@settings(max_examples=10)
@given(boxes, st.permutations([0, 1, 2]), st.integers(0, 99))
def test_a_shift_or_a_swap_of_axes_changes_nothing(cells, axes, seed):
    points, box = disturbed("fcc", cells, 1.6, 0.17, seed)
    moved = (points + np.random.default_rng(seed).normal(0, 5, 3))[:, axes], box[axes]
    assert global_q(*moved, 1.4) == pytest.approx(global_q(points, box, 1.4), rel=1e-10)
    assert clusters(*moved, 1.4) == clusters(points, box, 1.4)
    assert clusters(*moved, 1.1, criterion="chill+") == clusters(points, box, 1.1, criterion="chill+")


@settings(max_examples=12)
@given(boxes, st.floats(0.05, 0.16), st.integers(0, 99))
def test_chill_plus(cells, noise, seed):
    points, box = disturbed("diamond", cells, 2.3, noise, seed)
    bonded, products = slow_correlations(points, box, 1.27, 3)
    c = normalised(products)
    staggered = (bonded & (c <= -0.8)).sum(axis=1)
    eclipsed = (bonded & (c >= -0.35) & (c <= 0.25)).sum(axis=1)
    best = (bonded * staggered).max(axis=1)
    bulk = (staggered == 4) | ((staggered == 3) & (eclipsed == 1))
    surface = ((staggered == 2) & (best > 2)) | ((staggered == 3) & (eclipsed == 0) & (best > 1))
    expected = sizes_of((bonded.sum(axis=1) == 4) & (bulk | surface), bonded)
    assert clusters(points, box, 1.27, criterion="chill+")[1] == expected


@pytest.mark.parametrize("crystal", ["diamond", "hexagonal-diamond"])
def test_chill_plus_counts_all_of_a_perfect_ice(hmc, configs, crystal):
    count = {"diamond": 216, "hexagonal-diamond": 288}[crystal]
    ice = f"system.crystal={crystal}", f"system.species.W.count={count}", "run.until=", "bias="
    ice += ("order.ice={kind='largest-cluster',criterion='chill+'}",)
    printed = hmc(
        "energy", configs / "ice-nucleation.toml", "--format=json", *(f"--set={key}" for key in ice)
    )
    assert f'"ice": {count}.0' in printed.stdout


def test_more_bonds_than_there_was_room_for():
    points, box = disturbed("fcc", (3, 3, 3), 1.6, 0.1, 0)
    theirs = freud.order.Steinhardt(6).compute(
        (freud.Box(*box), freud.Box(*box).wrap(points)), {"r_max": 2.3}
    )
    assert local_q(points, box, 2.3, 6) == pytest.approx(theirs.particle_order, abs=1e-4)


def test_no_bonds_at_all():
    points = np.array([[0.0, 0, 0], [5, 5, 5]])
    assert (global_q(points, [1e3] * 3, 1.0), *clusters(points, [1e3] * 3, 1.0)) == (0, 0, {})


def rows_of(path):
    return list(csv.DictReader(line for line in path.read_text().splitlines() if line[0] != "#"))


def xyz(path):
    edge = float(path.read_text().split('"')[1].split()[0])
    return np.loadtxt(path, skiprows=2, usecols=(1, 2, 3)), [edge] * 3


def test_perfect_shells(reference):
    golden, signs = (1 + 5**0.5) / 2, np.indices((3, 3, 3)).reshape(3, -1).T - 1
    cube = {n: signs[np.abs(signs).sum(axis=1) == n] for n in (1, 2, 3)}
    ring = np.exp(1j * np.pi / 3 * np.arange(6))
    layers = [
        (ring, 0),
        *((ring[::2] * np.exp(1j * np.pi / 6) / 3**0.5, z * (2 / 3) ** 0.5) for z in (1, -1)),
    ]
    shells = {
        "sc": cube[1],
        "fcc": cube[2],
        "bcc8": cube[3],
        "bcc14": [*cube[1], *cube[3]],
        "hcp": [(point.real, point.imag, z) for points, z in layers for point in points],
        "icosahedron": [np.roll([0, a, b * golden], k) for a in (1, -1) for b in (1, -1) for k in range(3)],
    }
    for row in rows_of(reference / "order" / "perfect_lattices.csv"):
        points = np.array([[0, 0, 0], *shells[row["structure"]]], float)
        found = [local_q(points, [20] * 3, 2.0, degree)[0] for degree in (4, 6)]
        assert found == pytest.approx([float(row["q4"]), float(row["q6"])], abs=1e-9)


def test_each_particle_of_freuds_configuration(reference):
    theirs = np.loadtxt(reference / "order" / "freud_GC_rc1.4_q4q6w4w6.txt")
    for column, degree in enumerate((4, 6)):
        ours = local_q(*xyz(reference / "order" / "freud_configuration.xyz"), 1.4, degree)
        assert ours == pytest.approx(theirs[:, column], abs=1e-5)


def test_solid_clusters(reference):
    for row in rows_of(reference / "order" / "solid_clusters.csv"):
        system = *xyz(reference / "order" / row["file"]), float(row["cutoff"])
        keys = {"threshold": float(row["threshold"]), "bonds": int(row["min_bonds"])}
        largest, counts = clusters(*system, **keys)
        assert largest == int(row["largest_joined_by_distance"])
        assert sum(size * count for size, count in counts.items()) == int(row["solid_atoms"])
        assert clusters(*system, **keys, join="bonds")[0] == int(row["largest_joined_by_solid_bonds"])
        assert global_q(*system) == pytest.approx(float(row["Q6"]), abs=1e-8)
        assert local_q(*system, 6).mean() == pytest.approx(float(row["mean_q6"]), abs=1e-8)
