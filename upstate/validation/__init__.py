"""Posterior against interval, model comparison, and calibration studies."""

from upstate.forecasting.backtest import backtest
from upstate.moved import old_names
from upstate.validation.acceptance import plan_test
from upstate.validation.calibration import calibrate
from upstate.validation.calibration.ranks import simulation_based_calibration
from upstate.validation.comparison import compare
from upstate.validation.comparison.result import Comparison
from upstate.validation.contrasts import contrast
from upstate.validation.papers import rerun_papers

__all__ = [
    "Comparison",
    "backtest",
    "calibrate",
    "compare",
    "contrast",
    "plan_test",
    "rerun_papers",
    "simulation_based_calibration",
]
__getattr__ = old_names(__name__)
