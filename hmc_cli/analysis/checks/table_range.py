"""Whether a run stayed within the tables of its potential. Every other check is content with any energy."""

from hmc_cli.analysis.checks.outcome import Check
from hmc_cli.analysis.notation import number
from hmc_cli.analysis.statistics import Statistics
from hmc_cli.model.run_info import RunInfo

_NEGLIGIBLE = 1e-4  # Of the atoms. An error of k T in each would hide within any error bar.


def table_range(statistics: Statistics, info: RunInfo) -> Check:
    title, share = "Range of the tables", statistics["extrapolated"].mean / info.particles
    numbers, figure = {"extrapolated": share}, f"{number(100 * share, '.2g')} % of the atoms beyond it"
    if not share:
        return Check(title, "consistent", "no atom beyond it", numbers)
    meaning = "beyond the embedding table, where the energy goes on in a straight line that nobody fitted."
    if share < _NEGLIGIBLE:
        return Check(title, "consistent", figure, numbers, f"Now and then an atom was {meaning}")
    remedy = "Lower the pressure, the density or the temperature, or use a potential that was made for them."
    return Check(title, "inconclusive", figure, numbers, f"Some atoms were {meaning}", remedy)
