"""What a target asks of a record: this quarter's budget, a safe promise, and a test."""

from contextlib import suppress

import xarray as xr

from upstate.errors import DataError, collect_warnings
from upstate.forecasting.forecast import forecast, safe_targets
from upstate.validation.acceptance import plan_test
from upstate.validation.comparison.request import Request


def tables(asked: Request, target: float) -> dict[str, xr.Dataset]:
    """Those that the record allows. The test is one that shows the target to be met."""
    outlook, found = asked.outlook, {}
    with collect_warnings():
        if safe := safe_targets(outlook, seed=asked.seed):
            found["safe_targets"] = xr.Dataset(
                {"safe_target": ("length", [*safe.values()])}, {"length": [*safe]}
            )
        with suppress(DataError):
            if asked.named is None:
                found["budget"] = forecast(
                    outlook, "this quarter", target, seed=asked.seed, progressbar=False
                )
    with collect_warnings() as doubts, suppress(DataError):
        plan = plan_test(asked.record, round((1 + target) / 2, 12), target, seed=asked.seed)
        found["plan"] = plan.assign_attrs(notes="\n".join(map(str, doubts)))
    return found
