"""The exports of Prometheus, Uptime Kuma, UptimeRobot and Statuspage, as tables with known roles.

docs/data.md gives the source of each format and its codes.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from upstate.data.phrases import count
from upstate.errors import DataError, RecordWarning, flag, warn
from upstate.reading.columns import naming
from upstate.reading.formats.frames import from_frame
from upstate.reading.options import Options
from upstate.reading.table import Export, Table, value_key
from upstate.reading.times.clock import holds_dates

EVENTS = {"system": "system", "time": "time", "state": "state"}

_KUMA = {"0": "down", "1": "up", "2": "pending", "3": "maintenance"}
_KUMA_EXPORT = Export(
    "Uptime Kuma", EVENTS | {"change": "important"}, {"pending": "down"}, polled=True
)
_FULL = (50, 100)  # entries in a list of Statuspage's public API, and in a page of its own
_ROBOT = {"1": "down", "2": "up", "98": "started", "99": "paused"}
_ROBOT_HEADER = ("Event", "Monitor", "Date-Time", "Reason", "Duration")
_ROBOT_EXPORT = Export("UptimeRobot", EVENTS, {"started": "up"}, bounded=True)


def from_document(content: Any, options: Options, notes: list[str]) -> Table | None:
    """Return the table of a JSON export, or None if it is no monitor's."""
    readers: dict[str, Callable[[Any, Options, list[str]], tuple[pd.DataFrame, Export] | None]] = {
        "Prometheus": _prometheus,
        "Uptime Kuma": _kuma,
        "UptimeRobot": _uptimerobot,
        "Statuspage": _statuspage,
    }
    for monitor, reader in readers.items():
        try:
            parsed = reader(content, options, notes)
        except DataError:
            raise
        except (
            KeyError,
            IndexError,
            TypeError,
            ValueError,
            AttributeError,
            OverflowError,
        ) as error:
            raise DataError(
                f"This looks like an export of {monitor}, but a field is missing or malformed "
                f"({error}). Export it again, unedited."
            ) from None
        if parsed is not None:
            frame, export = parsed
            if frame.empty and monitor != "Statuspage":
                raise DataError(
                    f"This export of {monitor} holds no states. Export a longer period."
                )
            notes.append(f"The file was read as an export of {monitor}.")
            return replace(from_frame(frame, notes), export=export)
    return None


def from_unix(seconds: Any) -> pd.DatetimeIndex:
    """Return Unix times in seconds as timestamps in UTC, to the millisecond."""
    millis = np.rint(np.asarray(seconds, float) * 1000)
    return pd.to_datetime(millis, unit="ms", utc=True).as_unit("us")


def _records(content: Any, *fields: str) -> bool:
    """Tell whether the content is a list whose first object has all these fields."""
    return (
        isinstance(content, list)
        and bool(content)
        and isinstance(content[0], dict)
        and content[0].keys() >= set(fields)
    )


def _field(content: Any, name: str) -> Any:
    """Return a field of a JSON object, or None if it is missing or this is no object."""
    return content.get(name) if isinstance(content, dict) else None


def _prometheus(
    content: Any, options: Options, notes: list[str]
) -> tuple[pd.DataFrame, Export] | None:
    """Return the samples of a Prometheus range query and their `Export`, or None if it is none."""
    if _field(content, "status") == "error" and "errorType" in content:
        raise DataError(f"Prometheus refused the query ({content.get('error')}). Run it again.")
    data = _field(content, "data") or content
    if _field(data, "resultType") not in (None, "matrix"):
        raise DataError(
            "This is the answer to an instant query of Prometheus. Save that of a range query "
            "(query_range) of up or probe_success."
        )
    if _field(data, "resultType") is None and not _records(content, "metric", "values"):
        return None
    if warnings := _field(content, "warnings"):
        warn(
            RecordWarning(
                f"This export may be partial. Prometheus warned: {naming.listing(warnings)}."
            )
        )
    series = content if isinstance(content, list) else data["result"]
    labels = pd.DataFrame(
        [entry["metric"] for entry in series], range(len(series)), dtype="str"
    ).fillna("")
    metrics = set(labels.get("__name__", ())) - {"up", "probe_success", ""}
    samples = [sample for entry in series for sample in entry["values"]]
    values = pd.Series([value_key(str(value)) for _, value in samples], dtype="str")
    if not options.down_states:
        if metrics or not values.isin(["0", "1", "nan"]).all():
            raise DataError(
                f"This query of {naming.listing(sorted(metrics)) or 'Prometheus'} is not plainly "
                "1 for up and 0 for down. Query up or probe_success, or say which values mean "
                f"down with {flag('down_states')}."
            )
        values = values.replace({"0": "down", "1": "up"})
    owner = np.repeat(np.arange(len(series)), [len(entry["values"]) for entry in series])
    time = from_unix([time for time, _ in samples])
    frame = labels.drop(columns=list(EVENTS), errors="ignore").assign(system=_series_names(labels))
    frame = frame.iloc[owner].reset_index(drop=True)
    frame = frame.assign(time=time, state=values.replace("nan", "unknown"))
    waits = np.diff(time.asi8)[owner[1:] == owner[:-1]]
    exact = len(waits) and waits.min() > 0 and not np.any(waits % waits.min())
    step = float(waits.min()) / 1e6 if exact else None
    return frame, Export("Prometheus", EVENTS, polled=True, step=step)


def _series_names(labels: pd.DataFrame) -> pd.Series:
    """Name each series by its instance, and as many more labels as it takes to tell them apart."""
    names = labels.get("instance", pd.Series("", labels.index, dtype="str"))
    for label in sorted(labels.columns, key=lambda label: label != "job"):
        more = (names + " " + labels[label]).str.strip()
        if label != "instance" and (more.nunique() > names.nunique() or (names == "").all()):
            names = more
    return names.replace("", "series")


def _kuma(content: Any, options: Options, notes: list[str]) -> tuple[pd.DataFrame, Export] | None:
    """Return the heartbeats of Uptime Kuma's JSON and their `Export`, or None if it is not that."""
    monitors = _field(content, "heartbeatList")
    if monitors is None:
        return None
    _note_empty(sum(not beats for beats in monitors.values()), notes)
    rows = [
        (
            str(name),
            beat["time"],
            _KUMA[value_key(str(beat["status"]))],
            beat.get("msg"),
            beat.get("important", 0),
        )
        for name, beats in monitors.items()
        for beat in beats
    ]
    frame = pd.DataFrame(rows, columns=[*EVENTS, "msg", "important"])
    return frame.assign(time=_in_utc(frame["time"].astype("str"))), _KUMA_EXPORT


def _in_utc(time: pd.Series) -> pd.Series:
    """Return times as text, with "Z" added to those that name no zone."""
    return time.str.replace(r"^(\d{4}-\d\d-\d\d[ T][\d:.]+)$", r"\1Z", regex=True)


def _note_empty(monitors: int, notes: list[str]) -> None:
    """Note how many monitors had no entries, if any had none."""
    if monitors:
        notes.append(f"Left out {count(monitors, 'monitor')} with no entries.")


def _uptimerobot(
    content: Any, options: Options, notes: list[str]
) -> tuple[pd.DataFrame, Export] | None:
    """Return the logs of UptimeRobot's JSON and their `Export`, or None if it is not that."""
    if _field(content, "stat") == "fail":
        raise DataError(f"UptimeRobot refused the request ({content.get('error')}). Send it again.")
    monitors = _field(content, "monitors")
    if not (_records(monitors, "logs") or (monitors is not None and "stat" in content)):
        return None
    if not any("logs" in monitor for monitor in monitors):
        raise DataError("This export of UptimeRobot has no logs. Call getMonitors with logs=1.")
    _note_empty(sum(not monitor.get("logs") for monitor in monitors), notes)
    names = [str(monitor.get("friendly_name") or monitor["id"]) for monitor in monitors]
    rows = [
        (
            name if names.count(name) == 1 else f"{name} ({monitor['id']})",
            log["datetime"],
            _ROBOT[value_key(str(log["type"]))],
            float(log.get("duration") or 0),
            _field(log.get("reason"), "detail"),
        )
        for name, monitor in zip(names, monitors, strict=True)
        for log in monitor.get("logs") or ()
    ]
    frame = pd.DataFrame(rows, columns=[*EVENTS, "seconds", "reason"])
    frame["time"] = frame["time"].astype(float)
    # Logs come newest first, and the last state's duration says when the export was made.
    frame = frame[::-1].sort_values("time", kind="stable")
    latest = frame.groupby("system").tail(1)
    frame = pd.concat([frame, latest.assign(time=latest["time"] + latest["seconds"])])
    frame = frame.sort_values("time", kind="stable").drop(columns="seconds")
    total = int(_field(_field(content, "pagination"), "total") or 0)
    export = replace(_ROBOT_EXPORT, listed=(len(monitors), total))
    return frame.assign(time=from_unix(frame["time"])), export


def _statuspage(
    content: Any, options: Options, notes: list[str]
) -> tuple[pd.DataFrame, Export] | None:
    """Return the incidents of Statuspage's JSON and their `Export`, or None if it is not that."""
    lists = [_field(content, name) for name in ("incidents", "scheduled_maintenances")]
    incidents = [
        incident for part in lists if isinstance(part, list) for incident in part
    ] or content
    if isinstance(_field(content, "page"), dict) and [] in lists and incidents is content:
        incidents = []
    elif not _records(incidents, "impact", "created_at", "resolved_at"):
        return None
    begun = [incident for incident in incidents if incident.get("status") != "scheduled"]
    if len(begun) < len(incidents):
        left = count(len(incidents) - len(begun), "maintenance window")
        notes.append(f"Left out {left} that had not begun.")
    frame = pd.json_normalize(begun).assign(
        started_at=[_start_before_its_end(incident, notes) for incident in begun],
        resolved_at=[incident["resolved_at"] for incident in begun],
        planned=[
            incident["impact"] == "maintenance" or bool(incident.get("scheduled_for"))
            for incident in begun
        ],
    )
    notes.append("Every incident counts as downtime, whatever its impact or component.")
    roles = {"start": "started_at", "end": "resolved_at", "planned": "planned"}
    oldest: dict[str, Any] = {}
    by_kind = lists if any(lists) else [incidents, None]
    for kind, part in zip(("incidents", "maintenances"), by_kind, strict=True):
        if part and len(part) in _FULL:
            oldest[kind] = min(pd.Timestamp(_incident_start(incident)) for incident in part)
        elif part:
            oldest[kind] = None
    return frame, Export("Statuspage", roles, cut_short=oldest)


def _start_before_its_end(incident: dict[str, Any], notes: list[str]) -> Any:
    """Return when an incident began, moved back if that would be after its end.

    An incident that was entered afterwards has the time of its entry as its start.
    """
    start, end = _incident_start(incident), incident["resolved_at"]
    if not end or pd.Timestamp(start) <= pd.Timestamp(end):
        return start
    # Maintenance that was called off never began. An incident's updates can be given their times.
    updates = () if incident.get("scheduled_for") else incident.get("incident_updates") or ()
    times = [update.get("display_at") or update.get("created_at") for update in updates]
    times += [] if incident.get("scheduled_for") else [incident["created_at"]]
    start = min(filter(None, [*times, end]), key=pd.Timestamp)
    taken = "It has no length" if start == end else f"It was taken to begin at {start}"
    title = incident.get("name") or incident.get("id") or end
    notes.append(
        f"The incident {title!r} starts after it was resolved, as if entered later. {taken}."
    )
    return start


def _incident_start(incident: dict[str, Any]) -> Any:
    """Return when an incident or maintenance began, as the export writes it.

    Maintenance is created when it is announced, and begins later.
    """
    if incident.get("scheduled_for"):
        updates = incident.get("incident_updates") or ()
        under_way = [
            update["created_at"] for update in updates if update.get("status") == "in_progress"
        ]
        return min(under_way, key=pd.Timestamp, default=incident["scheduled_for"])
    return incident.get("started_at") or incident["created_at"]


def from_table(table: Table, options: Options) -> Table:
    """Return the table marked as an export, if its columns are Uptime Kuma's or UptimeRobot's.

    Any other table comes back as it is, and so does one whose columns the user has named.
    """
    if table.export or options.columns.keys() - {"system"}:
        return table
    table = _with_robots_header(table)
    columns = {"".join(naming.words(name)): name for name in table.names}
    keys = columns.keys()
    if keys >= {"monitorid", "status", "time"} and keys & {"ping", "important", "msg"}:
        table = _as_kuma(table, columns, options)
    elif keys >= {"event", "datetime", "reason", "duration"}:
        table = _as_uptimerobot(table, columns)
    if table.export:
        table.notes.append(f"The file was read as an export of {table.export.monitor}.")
    return table


def _as_kuma(table: Table, columns: dict[str, str], options: Options) -> Table:
    """Return the table as Uptime Kuma's heartbeats, if its codes of state are Kuma's.

    `columns` are the table's, by their names without case or spacing.
    """
    status, time = columns["status"], columns["time"]
    codes = table.text(status)
    if options.down_states or not codes.isin(_KUMA).all():
        return table
    roles = {"system": columns["monitorid"], "time": time, "state": status}
    changes_only = False
    if "important" in columns:
        roles["change"] = columns["important"]
        flags = table.text(columns["important"]).str.lower()
        changes_only = len(flags) > 0 and bool(flags.isin(["1", "true"]).all())
    table = table.with_column(status, codes.replace(_KUMA))
    table = table.with_column(time, _in_utc(table.text(time)))
    return replace(table, export=replace(_KUMA_EXPORT, columns=roles, polled=not changes_only))


def _as_uptimerobot(table: Table, columns: dict[str, str]) -> Table:
    """Return the table as UptimeRobot's log, if it names monitors or has UptimeRobot's events."""
    event, duration = columns["event"], columns["duration"]
    if "monitor" not in columns and not _has_robots_events(table, event, duration):
        return table
    roles = {"system": columns["monitor"]} if "monitor" in columns else {}
    roles |= {"time": columns["datetime"], "state": event, "lasting": duration}
    return replace(table, export=replace(_ROBOT_EXPORT, columns=roles))


def _has_robots_events(table: Table, events: str, lengths: str) -> bool:
    """Tell whether every event is one of UptimeRobot's, with a length such as "15 hrs, 38 mins"."""
    known = table.text(events).str.lower().isin(_ROBOT.values()).all()
    return bool(known and table.text(lengths).str.fullmatch(r"\d+ hrs?, \d+ mins?").all())


def _with_robots_header(table: Table) -> Table:
    """Return the table with UptimeRobot's header, if it has none and its cells are UptimeRobot's.

    Any other table comes back as it is. The export of one monitor has no column for its name.
    """
    if table.headed or len(table.names) < 4 or table.frame.empty:
        return table
    dated = [name for name in table.names[1:] if holds_dates(table, name)]
    if not dated or not table.text(table.names[0]).str.lower().isin(_ROBOT.values()).all():
        return table
    date_place = table.names.index(dated[0])
    after_date = table.names[date_place + 1 : date_place + 3]
    if len(after_date) < 2 or (
        date_place == 1 and not _has_robots_events(table, table.names[0], after_date[1])
    ):
        return table
    names = dict(zip([*table.names[:2], dated[0], *after_date], _ROBOT_HEADER, strict=True))
    return replace(table, frame=table.frame.rename(columns=names), headed=True)
