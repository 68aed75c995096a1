"""Notice an unused column that says that not every row is a failure."""

from upstate.errors import DataError, RecordWarning, warn
from upstate.reading.columns import filters, naming
from upstate.reading.columns.naming import Roles
from upstate.reading.options import Options, proposal
from upstate.reading.outages import states
from upstate.reading.table import Table, sample

# Headers, from those that speak of the system's state to those that may only grade a failure.
_STATES = frozenset(("state", "status", "mode"))
_KINDS = _STATES | {"event", "type", "kind", "condition", "category"}
_GRADES = _KINDS | {"severity", "level", "class"}

_STOPS = frozenset(
    (
        *("stop", "stopped", "down", "downtime", "fault", "faulted", "failure", "failed", "error"),
        *("trip", "tripped", "outage", "breakdown", "offline", "unavailable", "repair", "alarm"),
    )
)
_HARMLESS = frozenset(
    (
        *states.MESSAGES,
        *("ok", "up", "uptime", "run", "running", "operating", "operational", "available"),
        *("online", "healthy", "idle", "standby", "normaloperation"),
    )
)
_WORKING = _HARMLESS | {"normal", "producing", "production", "generating", "ready"}
_UPKEEP = frozenset(("pm", "preventive", "preventivemaintenance", "inspection", "overhaul"))


def check(table: Table, roles: Roles, options: Options) -> None:
    if table.export or "state" in roles.taken:
        return
    settled = filters.columns_in(options.where, table) | filters.columns_in(options.planned, table)
    for name in roles.unused:
        header = set(naming.words(name))
        if name in settled or table.frame[name].dtype.kind != "O":
            continue
        if name in roles.kept and not header & _STATES:
            continue
        cells = table.text(name) if header & _GRADES else sample(table.frame[name], 2000)
        _check_values(name, list(cells.unique()[:50]), "start" in roles.taken)


def _check_values(name: str, cells: list[str], is_log: bool) -> None:
    header, values = set(naming.words(name)), list(filter(None, cells))
    stops = [value for value in values if _STOPS.intersection(naming.words(value))]
    others = [value for value in values if value not in stops]
    harmless = [value for value in others if _is_harmless(value, bool(header & _STATES))]
    doubtful = harmless or [v for v in others if not is_log and states.key(v) in _UPKEEP]
    if stops and header & _STATES:
        doubtful = doubtful or [v for v in others if states.meaning(v) != states.PLANNED]
    if not doubtful or len(doubtful) == len(values) or not (stops or header & _GRADES):
        return
    if is_log:
        chosen = stops or [value for value in values if value not in doubtful]
        mend = f"say which mean down, as in {proposal(state=name, down_states=chosen[:5])}"
    else:
        mend = f"leave the rest out, as in {proposal(where=name + ' != ' + '|'.join(doubtful))}"
    everything = proposal(where=f"{name} = {'|'.join(cells)}")
    message = (
        f"Column {name!r} holds {naming.listing(values)}, so not every row may be a failure. "
        f"If only some are, {mend}. If all are, "
        + (f"say {everything}." if len(cells) < 9 else "remove the column.")
    )
    if stops and harmless and header & _KINDS:
        raise DataError(message)
    warn(RecordWarning(message))


def _is_harmless(value: str, of_a_state: bool) -> bool:
    words = set(naming.words(value))
    if of_a_state and words & _WORKING and not words & {"not", "no", "non"}:
        return True
    return states.key(value) in _HARMLESS
