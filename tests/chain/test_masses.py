from dataclasses import replace

import numpy as np
import pytest

from hmc_cli.chain.chain import Chain
from hmc_cli.chain.masses import balanced_inertia, mean_squared_forces
from tests.chain.test_sampling import deviation
from tests.engine.models import BENT, ROD, fluid, parameters


def test_every_motion_gets_the_mean_frequency_of_translation():
    system = fluid(4, 9.0, species=2, shape=BENT, molecules=2)
    forces = np.concatenate([np.repeat([3.0, 3, 1, 2, 1, 2], 3), [4, 5, 6, -4, -5, -6]])
    squares = mean_squared_forces(system, forces)
    assert squares.tolist() == [[9, 16, 25, 36], [1, 0, 0, 0], [4, 0, 0, 0]]
    rate = (9 / 4 + 1 / 1 + 4 / 2) / 3
    assert balanced_inertia(system, squares) == pytest.approx(squares / rate)


def test_a_linear_molecule_stays_one_and_a_free_motion_keeps_its_mass():
    system = fluid(2, 9.0, species=2, shape=ROD, molecules=2)
    inertia = balanced_inertia(system, np.array([[2.0, 1e-30, 1, 3], [5, 0, 0, 0], [0, 0, 0, 0]]))
    assert inertia[0, 1] == 0 < inertia[0, 2] == inertia[0, 3]
    assert inertia[2].tolist() == [2, 0, 0, 0]


@pytest.mark.slow
def test_tuned_masses_and_isokinetic_turns_change_no_average():
    system = replace(fluid(6, 5.2, species=2, shape=BENT / 2, molecules=18), masses=np.array([1.0, 0.1]))

    def energies(**options):
        chain = Chain(parameters(system, 2.5, time_step="auto", steps="auto", warmup=600, **options))
        chain.warm_up(600)
        return chain.sample(20_000)["potential_energy"], chain.checkpoint()["inertia"]

    (plain, physical), (tuned, inertia) = energies(), energies(masses="auto", integrator="isokinetic-bcss3")
    assert np.array_equal(physical, system.inertia)
    assert inertia[2, 0] / inertia[1, 0] > 0.2
    assert deviation(tuned - plain, 0) < 3
