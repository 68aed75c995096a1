"""The account of how a file's rows and hours became a record, as the record keeps it."""

import json
import math
from typing import NamedTuple

import xarray as xr

ACCOUNT = "account"
UNEXPLAINED = "Not explained"

Line = tuple[str, float]


class Balance(NamedTuple):
    """Hold an amount that the file states, each change to it, and the amount that was counted.

    Each is a line: a label or a reason, and an amount.
    """

    stated: Line
    changes: list[Line]
    counted: Line

    @classmethod
    def drawn_up(cls, stated: Line, changes: list[Line], counted: Line, slack: float) -> "Balance":
        """Return a balance in which any remainder is a last change, "Not explained".

        Changes no larger than `slack` are left out.
        """
        remainder = counted[1] - stated[1] - sum(amount for _, amount in changes)
        lines = [*changes, (UNEXPLAINED, remainder)]
        return cls(stated, [line for line in lines if abs(line[1]) > slack], counted)

    def change(self, reason: str) -> float:
        """Return the amount added for this reason: negative if left out, and 0 if none."""
        return dict(self.changes).get(reason, 0.0)

    def scaled(self, factor: float) -> "Balance":
        """Return the balance with every amount multiplied by a factor, as for another unit."""

        def scale(line: Line) -> Line:
            label, amount = line
            return label, amount * factor

        changes = [scale(line) for line in self.changes]
        return Balance(scale(self.stated), changes, scale(self.counted))


def keep(data: xr.Dataset, **balances: Balance) -> None:
    """Store balances as JSON in the dataset's attributes. Any that it has already stand.

    They are called rows, downtime and time.
    """
    kept = json.loads(data.attrs.get(ACCOUNT, "{}"))
    data.attrs[ACCOUNT] = json.dumps(balances | kept)


def account_of(data: xr.Dataset) -> dict[str, Balance]:
    """Return the record's balances by name, or none if it was cut or changed since reading."""
    balances = {
        name: Balance(tuple(stated), list(map(tuple, changes)), tuple(counted))
        for name, (stated, changes, counted) in json.loads(data.attrs.get(ACCOUNT, "{}")).items()
    }
    if "time" in balances:
        present = sum(float(data[side].values.sum()) for side in ("up", "down") if side in data)
        if not math.isclose(present, balances["time"].counted[1], rel_tol=1e-9):
            return {}
    return balances
