"""Frequentist estimators. Each returns a Dataset of `estimate`, `lower`, `upper` and `se`."""

from upstate.estimators.bear import variance_inflation
from upstate.estimators.breakdowns import breakdown
from upstate.estimators.checks import check_assumptions
from upstate.estimators.contrasts import contrast
from upstate.estimators.cumulative import mean_cumulative_failures
from upstate.estimators.equivalent import equivalent_availability
from upstate.estimators.geometric import geometric_law, geometric_process
from upstate.estimators.limiting import limiting_availability
from upstate.estimators.means import mtbf, mttr
from upstate.estimators.shocks import marshall_olkin
from upstate.estimators.survival import interval_reliability, reliability
from upstate.estimators.transient import average_availability, point_availability, renewal_function

__all__ = [
    "average_availability",
    "breakdown",
    "check_assumptions",
    "contrast",
    "equivalent_availability",
    "geometric_law",
    "geometric_process",
    "interval_reliability",
    "limiting_availability",
    "marshall_olkin",
    "mean_cumulative_failures",
    "mtbf",
    "mttr",
    "point_availability",
    "reliability",
    "renewal_function",
    "variance_inflation",
]
