"""The log of Nagios Core, as changes of the hard state of each host and service."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from upstate.data.phrases import count
from upstate.errors import DataError
from upstate.reading.formats.frames import from_frame
from upstate.reading.formats.monitors import EVENTS, from_unix
from upstate.reading.table import FILE, Export, Table

_LINE = re.compile(r"\[(\d{9,10})\] (.*)")
_ENTRY = re.compile(r"(?:(?:INITIAL|CURRENT) )?(HOST|SERVICE) (STATE|ALERT|DOWNTIME ALERT): (.*)")
_PROGRAM = re.compile(
    r"(?:\w+ [\w.-]+|Caught \w+,|PROGRAM_\w+ event encountered,) "
    r"(starting|restarting|shutting down)\.\.\.|Bailing out|Successfully shutdown"
)
_ROLL_CALL = 60  # seconds within which Nagios lists every state, after a start or a rotation
_EXPORT = Export(
    "Nagios", EVENTS | {"planned": "planned"}, {"warning": "up", "not running": "unmonitored"}
)

Subject = tuple[str, str]
"""A host, and a service on it or ""."""
Entry = tuple[int, int, str]
"""A line's time, its number and its message."""


def is_log(text: str) -> bool:
    """Tell whether text is a Nagios log: it begins with "[Unix time]", and has Nagios's words."""
    return bool(
        _LINE.match(text[:200].lstrip()) and re.search(r" (?:HOST|SERVICE) |\] Nagios ", text)
    )


@dataclass
class _States:
    """Hold what one Nagios server's log has said so far, and a row for each state that it gave."""

    hard: dict[Subject, str] = field(default_factory=dict)
    """The latest hard, or confirmed, state of each host and service."""
    scheduled: set[Subject] = field(default_factory=set)
    """Those that are in scheduled downtime."""
    running: bool = True
    """Whether Nagios itself is running."""
    soft: int = 0
    """How many soft problem states were passed over."""
    removed: int = 0
    """How many subjects have left the configuration."""
    rows: list[tuple[Any, ...]] = field(default_factory=list)

    def record(self, subjects: Iterable[Subject], time: int, line: int) -> None:
        """Add a row with the present state of each of these subjects."""
        for host, service in subjects:
            state = self.hard.get((host, service)) if self.running else None
            planned = (host, service) in self.scheduled or (host, "") in self.scheduled
            name = f"{host}/{service}" if service else host
            self.rows.append((name, time, state or "NOT RUNNING", host, service, planned, line))


def _roll_call(entries: list[Entry], at: int) -> set[Subject]:
    """Return the subjects whose states are listed just after a start or a rotation."""
    listed, place = set(), at + 1
    while place < len(entries) and entries[place][0] <= entries[at][0] + _ROLL_CALL:
        if (entry := _ENTRY.match(entries[place][2])) and entry[2] == "STATE":
            listed.add(_fields(entry)[0])
        place += 1
    return listed


def from_log(text: str, notes: list[str]) -> Table:
    """Return a table of the time and the message of each line of a Nagios log.

    They become states only once all of the log's archives are together.
    """
    lines = {
        number: (int(match[1]), match[2])
        for number, line in enumerate(text.splitlines(), start=1)
        if (match := _LINE.match(line.strip()))
    }
    frame = pd.DataFrame(list(lines.values()), list(lines), ["time", "message"])
    return Table(frame, notes=notes, export=_EXPORT)


def to_states(table: Table) -> Table:
    """Return a Nagios log's lines as a table of states, and any other table as it is.

    Each row gives a host or service, a time, its state, and whether that was planned.

    A rotation lists the states again but not the downtimes, so an archive needs those before it.
    """
    if table.export is None or table.export.monitor != _EXPORT.monitor:
        return table
    servers = [_followed(sorted(entries), table) for entries in _by_server(table)]
    rows = [row for server in servers for row in server.rows]
    if not rows:
        raise DataError("This Nagios log has no state of a host or service. Give a longer log.")
    notes = [
        *table.notes,
        "The file was read as a Nagios log. Each host and each service is a system.",
    ]
    if soft := sum(server.soft for server in servers):
        notes.append(f"Passed over {count(soft, 'soft problem state')}, as Nagios's reports do.")
    if removed := sum(server.removed for server in servers):
        notes.append(
            f"Nagios stopped listing {count(removed, 'system')}, which then go unmonitored."
        )
    frame = pd.DataFrame(rows, columns=[*EVENTS, "host", "service", "planned", "line"])
    lines = frame.pop("line").tolist()
    if table.parts:
        frame[FILE] = table.frame[FILE].loc[lines].to_numpy()
    states = from_frame(frame.assign(time=from_unix(frame["time"])), notes)
    parts = tuple(replace(part, columns=tuple(states.names)) for part in table.parts)
    return replace(states, frame=states.frame.set_axis(lines), export=_EXPORT, parts=parts)


def _by_server(table: Table) -> list[list[Entry]]:
    """Return the entries of each Nagios server. Files that share a host are of the same one."""
    frame = table.frame
    servers: list[tuple[set[str], list[Entry]]] = []
    for _, lines in frame.groupby(FILE, sort=False) if table.parts else [("", frame)]:
        entries = list(zip(lines["time"], lines.index, lines["message"], strict=True))
        hosts = {
            match[3].split(";")[0] for text in lines["message"] if (match := _ENTRY.match(text))
        }
        others = []
        for its_hosts, its_entries in servers:
            if hosts & its_hosts or not (hosts and its_hosts):
                hosts, entries = hosts | its_hosts, its_entries + entries
            else:
                others.append((its_hosts, its_entries))
        servers = [*others, (hosts, entries)]
    return [entries for _, entries in servers]


def _followed(entries: list[Entry], table: Table) -> _States:
    """Follow one server's entries in order, and return the states that they give."""
    states = _States()
    hard, heard, started = states.hard, dict[Subject, int](), 0
    for at, (time, number, message) in enumerate(entries):
        program = _PROGRAM.match(message)
        if program:
            states.running = program[1] in ("starting", "restarting")
            states.record(hard, time, number)
            started = time if states.running else started
        if (program and program[1] == "starting") or message.startswith("LOG ROTATION"):
            # One that is missing has left the configuration, which is read at each start.
            listed = _roll_call(entries, at)
            for subject in set(hard) - listed if listed else ():
                del hard[subject]
                states.record([subject], started if started > heard[subject] else time, number)
                states.removed += 1
        elif entry := _ENTRY.match(message):
            if entry[3].count(";") < (2 if entry[1] == "HOST" else 3):
                place = table.place(number)
                raise DataError(
                    f"Row {place} of the Nagios log is cut short. Complete or remove it."
                )
            subject, state, kind = _fields(entry)
            if entry[2] == "DOWNTIME ALERT":
                if state == "STARTED":
                    states.scheduled.add(subject)
                else:
                    states.scheduled.discard(subject)
                covered = [other for other in hard if subject in (other, (other[0], ""))]
                states.record(covered, time, number)
                continue
            if kind == "SOFT" and state not in ("UP", "OK"):
                states.soft += 1
                state = hard.get(subject, "OK" if subject[1] else "UP")
            hard[subject], heard[subject], states.running = state, time, True
            states.record([subject], time, number)
    if entries:
        states.record(hard, *entries[-1][:2])
    return states


def _fields(entry: re.Match[str]) -> tuple[Subject, str, str]:
    """Return an entry's subject, its state, and whether that is hard or soft."""
    fields = [*entry[3].split(";"), "", "", ""]
    if entry[1] == "HOST":
        fields.insert(1, "")
    return (fields[0], fields[1]), fields[2], fields[3]
