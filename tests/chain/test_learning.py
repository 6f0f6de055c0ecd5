"""Learning the bias for a range."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hmc_cli
from hmc_cli.chain.chain import Chain
from hmc_cli.chain.drag import Drag
from hmc_cli.chain.landscape import DOWN, UP, Landscape
from hmc_cli.engine.moves.bias import bias_difference
from hmc_cli.engine.simulation import Simulation
from hmc_cli.model.learned_bias import locate
from hmc_cli.model.order import OrderParameter, Range, Window
from hmc_cli.storage.reader import open_run
from tests.engine.models import ALL_AUTO, AUTO, liquid, parameters, well

X = OrderParameter("x", "position", range=Range(-4.0, 5.0))
U = OrderParameter("u", "energy", range=Range(1.0, 4.0))
DENSITY = OrderParameter("rho", "density", range=Range(0.1, 0.3))
NUCLEUS = OrderParameter("n", "largest-cluster", cutoff=1.5, range=Range(0.0, 30.0))
IN_A_WELL = {"time_step": "auto", "steps": "auto", "warmup": 200}


def learned(run):
    chain = Chain(run)
    while not chain.warmed_up:
        chain.warm_up(10_000)
        assert chain.failure is None
    return chain


@pytest.mark.parametrize("seed", range(3))
def test_the_bias_undoes_the_free_energy(seed):
    bias = learned(parameters(well(), order=(X,), seed=seed, **IN_A_WELL)).learned_bias
    assert np.ptp(bias.values + bias.knots["x"] ** 2 / 2) < 3


def test_a_wall_far_steeper_than_the_window_is_climbed():
    steep = OrderParameter("x", "position", range=Range(0.0, 14.0))
    chain = learned(parameters(well(), order=(steep,), **IN_A_WELL))
    x = chain.sample(200_000)["order/x"]
    low, high = chain.learned_bias.ends("x")
    assert x.min() < low < high < x.max()


def test_two_ranges_are_walked_at_once():
    chain = learned(parameters(well(particles=4, dimensions=1), order=(X, U), **IN_A_WELL))
    columns = chain.sample(200_000)
    for name in "xu":
        counts = np.histogram(columns[f"order/{name}"], chain.learned_bias.knots[name][::4])[0]
        assert counts.min() > 0.02 * counts.sum()


def test_a_window_holds_one_order_parameter_while_another_is_walked():
    held = OrderParameter("u", "energy", window=Window(1.5, 0.1))
    columns = learned(parameters(well(particles=20, dimensions=1), order=(held, X), **IN_A_WELL)).sample(
        50_000
    )
    assert np.ptp(columns["order/x"]) > 8
    assert columns["order/u"].mean() == pytest.approx(1.4, abs=0.1)


def test_the_bias_is_frozen_in_production():
    chain = learned(parameters(well(), order=(X,), **IN_A_WELL))
    before, tuned = chain.learned_bias.values, chain.tuned
    columns = chain.sample(2000)
    np.testing.assert_equal((chain.learned_bias.values, chain.tuned), (before, tuned))
    moved = columns["accepted"][1:]
    changes = np.diff(chain.learned_bias.energy({"x": columns["order/x"]}))
    np.testing.assert_allclose(columns["delta_bias"][1:][moved], changes[moved], atol=1e-9)


@pytest.mark.parametrize(
    "run",
    [
        parameters(well(particles=4, dimensions=1), order=(X, U), **IN_A_WELL),
        parameters(liquid(100, 0.2), 2.0, order=(DENSITY,), pressure=0.3, warmup=200, **ALL_AUTO),
        parameters(liquid(150, 0.95), 0.6, order=(NUCLEUS,), warmup=200, **AUTO),
    ],
    ids=["two ranges", "density", "cluster"],
)
@settings(max_examples=2)
@given(cuts=st.lists(st.integers(1, 150), min_size=6, max_size=8))
def test_learning_resumes_bit_for_bit_anywhere(run, cuts):
    whole, pieces = Chain(run), Chain(run)
    for moves in (350, *cuts):
        pieces.warm_up(moves)
        pieces = Chain(run, 1, pieces.checkpoint())
    whole.warm_up(350 + sum(cuts))
    assert whole.learning == pieces.learning
    np.testing.assert_equal(pieces.checkpoint(), whole.checkpoint())


@given(seed=st.integers(0, 1000), axes=st.sampled_from([(X,), (X, U)]))
def test_the_kernel_and_the_analysis_read_a_table_alike(seed, axes):
    simulation, rng = (
        Simulation(parameters(well(particles=4, dimensions=1), order=axes)),
        np.random.default_rng(seed),
    )
    table, states = simulation.bias.table, (simulation.state, simulation.proposal)
    table.axes, table.limits[:] = len(axes), [each.range for each in axes]
    table.values[:] = rng.normal(0, 5, table.values.shape)
    for state in states:
        state.positions[:], state.observed[:] = rng.uniform(-7, 7), 4 * rng.uniform(0, 5)
    values = np.array([simulation.order.values(state) for state in states]).T
    slow = simulation.learned_bias().energy(dict(zip("xu", values, strict=False)))
    assert bias_difference(simulation.bias, *states) == pytest.approx(slow[1] - slow[0])


def test_solid_outside_the_largest_cluster_meets_a_wall():
    simulation = Simulation(parameters(liquid(150, 0.95), order=(NUCLEUS,)))
    table, states = simulation.bias.table, (simulation.state, simulation.proposal)
    table.axes, table.most_outside[:] = 1, 20
    sizes, counts = table.cluster_tables[0]

    def wall(*clusters):
        for state, listed in zip(states, ([(25, 1)], clusters), strict=True):
            state.observed[:], state.order[:] = 0, 0
            state.order[0] = 25
            for n, (size, count) in enumerate(listed):
                state.order[sizes + n], state.order[counts + n] = size, count
        return bias_difference(simulation.bias, *states)

    assert wall((25, 1), (4, 5)) == 0
    assert wall((25, 2)) == wall((25, 1), (10, 2), (1, 5)) > 10


def dragged(lag):
    """The stays of a walker that a window takes up and down a slope of 1 kT a knot, so far behind it."""
    landscape, knots, rng = Landscape((21,)), np.arange(21.0), np.random.default_rng(1)
    for part, sign in (UP, 1), (DOWN, -1):
        for centre in np.arange(-8, 36, 0.5):
            places = [locate(knots, rng.normal(centre - 4 - sign * lag, 2, 4000))]
            landscape.add(part, places, np.ones(4000), (knots - centre) ** 2 / 8)
    return landscape


@pytest.mark.parametrize("lag", [0.0, 2.0])
def test_friction_cancels_over_a_round_trip_and_shows_as_hysteresis(lag):
    landscape = dragged(lag)
    free_energy = landscape.free_energy()
    np.testing.assert_allclose(free_energy[1:-1] - free_energy[1], np.arange(19), atol=1)
    assert landscape.hysteresis(0, free_energy) == pytest.approx(2 * 20 * lag / 4, abs=1.5)


SPEC = """
[system]
kind = "harmonic"
[ensemble]
temperature = 1.0
[trajectory]
integrator = "auto"
[order.s]
kind = "python"
function = "s.py:s"
[bias.s]
range = [-0.5, {high}]
[run]
moves = 2000
seed = 1
"""


def write_spec(folder, high):
    (folder / "s.py").write_text(
        "import math\ndef s(positions, box):\n    return math.tanh(positions[0, 0])\n"
    )
    (folder / "s.toml").write_text(SPEC.format(high=high))
    return folder / "s.toml"


def test_a_function_of_the_user_is_walked_and_its_bias_stored(tmp_path):
    run = open_run(hmc_cli.run(hmc_cli.load_spec(write_spec(tmp_path, 0.9)), tmp_path / "s.h5"))
    s = run.bias.knots["s"]
    assert np.ptp(run.bias.values + np.arctanh(s) ** 2 / 2 + np.log(1 - s**2)) < 2
    assert np.ptp(run.read("order/s")) > 1.3


def test_a_range_that_is_never_reached_ends_the_run(tmp_path, hmc):
    write_spec(tmp_path, 3)
    for _ in range(2):  # A second call does not go on.
        done = hmc("run", "s.toml")
        assert done.returncode != 0
        assert "bias.s.range: it is never reached: s got only from" in " ".join(done.stderr.split())


@pytest.mark.parametrize("ends", [(3.0, 6.0), (-6.0, -3.0)])
def test_a_chain_that_starts_outside_its_range_is_drawn_in(ends):
    order = OrderParameter("x", "position", range=Range(*ends))
    x = learned(parameters(well(), order=(order,), **IN_A_WELL)).sample(50_000)["order/x"]
    assert (x.min(), x.max()) == pytest.approx(ends, abs=0.3)


def test_the_window_backs_off_only_from_a_pull_that_is_always_rejected():
    def step(allowed, slope):
        drag = Drag(1, 24)
        drag.legs, drag.centre = 1, 10.0
        drag.follow(8.0, 5, allowed, slope)
        return drag.centre - 10.0

    assert step(0.0, -3.0) < 0 < step(0.5, -3.0) == step(0.0, 3.0)
