"""One reading of a table with one set of options, and the account of its rows."""

from dataclasses import dataclass, replace

import xarray as xr

from upstate.data.record import account
from upstate.data.record.account import UNEXPLAINED, Balance
from upstate.errors import RecordWarning, collect_warnings, warn
from upstate.reading.checks import bad_rows
from upstate.reading.columns import naming
from upstate.reading.columns.understanding import Understood, understand
from upstate.reading.options import Options
from upstate.reading.outages.durations import read_cycles
from upstate.reading.outages.failures import read_failure_times
from upstate.reading.outages.logs import read_log
from upstate.reading.table import BadRows, Ledger, Table

_READERS = {
    "failure times": read_failure_times,
    "cycles": read_cycles,
    "times between failures": read_cycles,
}


@dataclass
class Attempt:
    """Hold one try at reading a table into a record, with one set of options.

    `understood` keeps how the table was understood, even if no record came of that.
    """

    table: Table
    options: Options
    bare: bool = False
    """Whether only the record's totals are wanted, so that it need carry no column."""
    understood: Understood | None = None

    def record(self) -> xr.Dataset:
        """Read the table, and return its record of up and down times.

        With `bad_rows="drop"`, it is read again without each set of refused rows until none is
        left. Only the warnings of the last reading are raised.
        """
        refusals: list[BadRows] = []
        while True:
            try:
                with collect_warnings() as doubts:
                    data = self._record_without(refusals)
                break
            except BadRows as refusal:
                refusals.append(refusal)
                if self.options.bad_rows != "drop":
                    raise
                bad_rows.check_few(self.table, refusals)
        for doubt in doubts:
            warn(doubt)
        return data

    def _record_without(self, refusals: list[BadRows]) -> xr.Dataset:
        """Read the table once, without the rows that `refusals` name, and return its record.

        The record's attributes give the table's layout, and its used and unused columns.
        """
        self.understood = understand(bad_rows.without(self.table.afresh(), refusals), self.options)
        table, roles, options = self.understood
        if self.bare:
            options = replace(options, cause=None, cause_map=None, keep=[])
        read_shape = _READERS.get(roles.shape, read_log)
        data = read_shape(table, roles, options)
        if options.cause is not None:
            roles.taken["cause"] = naming.require(options.cause, table.names, "cause")
        if refusals:
            bad_rows.report(data, self.table, refusals, roles)
        _close_account(data, table.ledger)
        used = ", ".join(f"{role} = {name!r}" for role, name in self.understood.columns.items())
        unused = naming.listing(roles.unexplained)
        return data.assign_attrs(
            layout=roles.shape, rows=roles.size, columns=used, unused_columns=unused
        )


def _close_account(data: xr.Dataset, ledger: Ledger) -> None:
    """Add to the record's account how many of the file's rows were used and left out.

    Warn if any balance in the account has a remainder that nothing explains.
    """
    left_out = [(reason, -float(rows)) for reason, rows in ledger.left_out.items()]
    rows = Balance.drawn_up(
        ("Rows in the file", ledger.rows), left_out, ("Rows used", ledger.used), slack=0
    )
    account.keep(data, rows=rows)
    for name, balance in account.account_of(data).items():
        if remainder := balance.change(UNEXPLAINED):
            warn(
                RecordWarning(
                    f"The account of the {name} is out by {remainder:g}, for no known reason. "
                    "Check the result against the file: upstate inspect shows the account."
                )
            )
