"""What a target asks of a record: this quarter's budget, a safe promise, and a test."""

from contextlib import suppress

import xarray as xr

from upstate.errors import DataError, collect_warnings
from upstate.forecasting.forecast import forecast, safe_targets
from upstate.validation.acceptance import plan_test
from upstate.validation.comparison.request import Request


def tables(request: Request, target: float) -> dict[str, xr.Dataset]:
    """Return a target's tables `safe_targets`, `budget` and `plan`, as far as the record allows.

    The budget is this quarter's, and is left out if a period was named. The plan is for a test that
    tells the target from half of its downtime.
    """
    outlook, made = request.outlook, {}
    with collect_warnings():
        if safe := safe_targets(outlook, seed=request.seed):
            made["safe_targets"] = xr.Dataset(
                {"safe_target": ("length", [*safe.values()])}, {"length": [*safe]}
            )
        with suppress(DataError):
            if request.named is None:
                made["budget"] = forecast(
                    outlook, "this quarter", target, seed=request.seed, progressbar=False
                )
    with collect_warnings() as doubts, suppress(DataError):
        acceptable = round((1 + target) / 2, 12)
        plan = plan_test(request.record, acceptable, target, seed=request.seed)
        made["plan"] = plan.assign_attrs(notes="\n".join(map(str, doubts)))
    return made
