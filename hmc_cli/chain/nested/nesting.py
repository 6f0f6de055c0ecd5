"""All that a chain on a fitted guide has beyond any other."""

from hmc_cli.chain.nested.move import NestedMove
from hmc_cli.chain.nested.stages import Calibrate, Freeze
from hmc_cli.chain.nested.training import Training
from hmc_cli.chain.settings import Settings
from hmc_cli.chain.stage import Stage
from hmc_cli.potentials.fitted.evaluator import FittedGuide

_CALIBRATED_SHARE, _MOST_CALIBRATING = 8, 120  # One in so many moves of the warm-up, up to this many.


class Nesting:
    def __init__(self, settings: Settings) -> None:
        simulation = settings.simulation
        (guide,) = (term for term in simulation.system.terms.values() if isinstance(term, FittedGuide))
        self.training, self.move = Training(simulation, guide), NestedMove(settings, guide)
        freeze = Freeze(settings, self.training, self.move)
        length = min(settings.parameters.warmup // _CALIBRATED_SHARE, _MOST_CALIBRATING)
        self.calibration = Calibrate(settings, length, freeze, self.move)
        self.stages: list[Stage] = [freeze, self.calibration]
