"""The account of how a file's rows and hours became a record, as the record keeps it."""

import json
import math
from typing import NamedTuple

import xarray as xr

ACCOUNT = "account"
UNEXPLAINED = "Not explained"

Line = tuple[str, float]


class Balance(NamedTuple):
    """An amount that the file states, each change to it with its reason, and what was counted."""

    stated: Line
    changes: list[Line]
    counted: Line

    @classmethod
    def drawn_up(cls, stated: Line, changes: list[Line], counted: Line, slack: float) -> "Balance":
        """The balance without changes smaller than `slack`, and with any remainder."""
        rest = counted[1] - stated[1] - sum(amount for _, amount in changes)
        lines = [*changes, (UNEXPLAINED, rest)]
        return cls(stated, [line for line in lines if abs(line[1]) > slack], counted)

    def change(self, reason: str) -> float:
        """The amount that was added for this reason. It is negative if some was left out."""
        return dict(self.changes).get(reason, 0.0)

    def scaled(self, factor: float) -> "Balance":
        """The same balance in another unit."""
        lines = (self.stated, *self.changes, self.counted)
        stated, *changes, counted = ((label, amount * factor) for label, amount in lines)
        return Balance(stated, changes, counted)


def keep(data: xr.Dataset, **balances: Balance) -> None:
    """Add balances to the record's account. They are called rows, downtime and time."""
    kept = json.loads(data.attrs.get(ACCOUNT, "{}"))
    data.attrs[ACCOUNT] = json.dumps(balances | kept)


def account_of(data: xr.Dataset) -> dict[str, Balance]:
    """The record's balances by name. There are none if it was cut or changed since it was read."""
    balances = {
        name: Balance(tuple(stated), list(map(tuple, changes)), tuple(counted))
        for name, (stated, changes, counted) in json.loads(data.attrs.get(ACCOUNT, "{}")).items()
    }
    if "time" in balances:
        present = sum(float(data[side].values.sum()) for side in ("up", "down") if side in data)
        if not math.isclose(present, balances["time"].counted[1], rel_tol=1e-9):
            return {}
    return balances
