"""The log of Nagios Core, as changes of the hard state of each host and service."""

import re
from dataclasses import replace

import pandas as pd

from upstate.data.phrases import count
from upstate.errors import DataError
from upstate.reading.formats.frames import from_frame
from upstate.reading.formats.monitors import EVENTS, from_unix
from upstate.reading.table import Export, Table

_LINE = re.compile(r"\[(\d{9,10})\] (.*)")
_ENTRY = re.compile(r"(?:(?:INITIAL|CURRENT) )?(HOST|SERVICE) (STATE|ALERT|DOWNTIME ALERT): (.*)")
_PROGRAM = re.compile(
    r"(?:\w+ [\w.-]+|Caught \w+,) (starting|restarting|shutting down)\.\.\.|Bailing out"
)
_EXPORT = Export(
    "Nagios", EVENTS | {"planned": "planned"}, {"warning": "up", "not running": "unmonitored"}
)

Subject = tuple[str, str]
"""A host, and a service on it or ""."""


def is_log(text: str) -> bool:
    return bool(
        _LINE.match(text[:200].lstrip()) and re.search(r" (?:HOST|SERVICE) |\] Nagios ", text)
    )


def from_log(text: str, notes: list[str]) -> Table:
    hard: dict[Subject, str] = {}
    scheduled: set[Subject] = set()
    rows, lines = [], []
    running, soft, time = True, 0, 0
    entries = [
        (int(found[1]), number, found[2])
        for number, line in enumerate(text.splitlines(), start=1)
        if (found := _LINE.match(line.strip()))
    ]

    def record(subjects: list[Subject]) -> None:
        for host, service in subjects:
            state = hard[host, service] if running else "NOT RUNNING"
            planned = (host, service) in scheduled or (host, "") in scheduled
            rows.append(
                (f"{host}/{service}" if service else host, time, state, host, service, planned)
            )
            lines.append(number)

    for time, number, message in sorted(entries):  # noqa: B007 - `record` reads them
        if program := _PROGRAM.match(message):
            running = program[1] in ("starting", "restarting")
            record(list(hard))
        elif entry := _ENTRY.match(message):
            subject, state, kind = _fields(entry, number)
            if entry[2] == "DOWNTIME ALERT":
                (scheduled.add if state == "STARTED" else scheduled.discard)(subject)
                record([one for one in hard if subject in (one, (one[0], ""))])
                continue
            if kind == "SOFT":
                soft += state not in ("UP", "OK")
                state = hard.get(subject, "OK" if subject[1] else "UP")  # soft states follow these
            hard[subject], running = state, True
            record([subject])
    if not hard:
        raise DataError("This Nagios log has no state of a host or service. Give a longer log.")
    record(list(hard))
    notes.append("The file was read as a Nagios log. Each host and each service is a system.")
    if soft:
        notes.append(f"Passed over {count(soft, 'soft problem state')}, as Nagios's reports do.")
    frame = pd.DataFrame(rows, columns=[*EVENTS, "host", "service", "planned"])
    table = from_frame(frame.assign(time=from_unix(frame["time"])), notes)
    return replace(table, frame=table.frame.set_axis(lines), export=_EXPORT)


def _fields(entry: re.Match[str], number: int) -> tuple[Subject, str, str]:
    fields = entry[3].split(";")
    if entry[1] == "HOST":
        fields.insert(1, "")
    if len(fields) < 4:
        raise DataError(f"Row {number} of the Nagios log is cut short. Complete or remove it.")
    return (fields[0], fields[1]), fields[2], fields[3]
