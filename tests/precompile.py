"""Compiles each kind of system once, side by side, or every test process would compile them all."""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

from hmc_cli.engine.simulation import Simulation
from hmc_cli.potentials.registry import POTENTIALS
from tests.engine.models import LEANING, example, fluid, parameters, twice, well


def compile_for(system):
    Simulation(parameters(system)).evaluate()


def fitted(system):
    (term,) = system.terms
    return replace(system, terms=(replace(term, recipe=replace(term.recipe, fitted=True)),))


if __name__ == "__main__":
    examples = [example(folder).system for folder in POTENTIALS]
    examples = [fitted(system) if system.calculator else system for system in examples]
    systems = [*examples, fluid(2, 7.0 * LEANING), twice(fluid(2, 6.0), {}, {}), twice(well(), {}, {})]
    with ProcessPoolExecutor(len(systems)) as pool:
        list(pool.map(compile_for, systems))
