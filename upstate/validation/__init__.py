"""Posterior against interval, model comparison, and calibration studies."""

from upstate.forecasting.backtest import backtest
from upstate.validation.calibration import calibrate
from upstate.validation.comparison import compare
from upstate.validation.contrasts import contrast
from upstate.validation.papers import rerun_papers
from upstate.validation.ranks import simulation_based_calibration
from upstate.validation.result import Comparison

__all__ = [
    "Comparison",
    "backtest",
    "calibrate",
    "compare",
    "contrast",
    "rerun_papers",
    "simulation_based_calibration",
]
