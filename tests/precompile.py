"""Compiles each kind of system once, side by side, or every test process would compile them all."""

from concurrent.futures import ProcessPoolExecutor

from hmc_cli.engine.simulation import Simulation
from hmc_cli.potentials.registry import POTENTIALS
from tests.engine.models import LEANING, example, fluid, parameters, twice, well


def compile_for(system):
    Simulation(parameters(system)).evaluate()


if __name__ == "__main__":
    examples = [example(folder).system for folder in POTENTIALS]
    systems = [*examples, fluid(2, 7.0 * LEANING), twice(fluid(2, 6.0), {}, {}), twice(well(), {}, {})]
    with ProcessPoolExecutor(len(systems)) as pool:
        list(pool.map(compile_for, systems))
