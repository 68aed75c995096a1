"""Join finished records on one calendar: several systems, or one system's successive exports."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from upstate.data import phrases
from upstate.data.arrays import Array
from upstate.data.making.durations import assemble
from upstate.data.making.joining import logs
from upstate.data.making.joining.carrying import as_labels, carry
from upstate.data.notes import add_caution, add_notes, cautions_of, notes_of
from upstate.data.record import Record, terms
from upstate.data.record.cycles import Spells
from upstate.data.record.service import UNNAMED, unnamed
from upstate.data.units import SECONDS, conversion
from upstate.errors import DataError


def join(records: Mapping[str, Record], apart: bool, unit: str, zone: str) -> xr.Dataset:
    """Return one dataset of several records, which are given by their titles.

    Systems of one name are the same system, unless the records are to be kept `apart`. The unit
    and the zone are those of the records, if they are "".
    """
    for kind, has in _KINDS.items():
        titles = {has(record): title for title, record in records.items()}
        if len(titles) > 1:
            raise DataError(
                f"{titles[True]} has {kind} and {titles[False]} has none, so they cannot be "
                "joined. Read both in the same way."
            )
    unit = _common_unit(records, unit)
    labels = _kept_apart(records) if apart else _by_name(records)
    if next(iter(records.values())).cycles.begin is None:
        data = _end_to_end(records, labels, unit)
    else:
        data = logs.join(records, labels, unit, zone)
    add_notes(data, f"Joined {len(records)} records.")
    for title, record in records.items():
        stale = record.left_open()  # a later export may have closed it
        for note in notes_of(record.data):
            if note == stale:
                continue
            add = add_caution if note in cautions_of(record.data) else add_notes
            add(data, f"In {title}: {note}")
    return terms.stamped(data)


_KINDS: dict[str, Callable[[Record], bool]] = {
    "down times": lambda record: record.cycles.repairs is not None,
    "the time at which each cycle began": lambda record: record.cycles.begin is not None,
    "dates": lambda record: record.is_dated,
    "a time zone": lambda record: record.is_dated and bool(record.dates.zone),
    "weights by capacity": lambda record: "weighed_by" in record.data.attrs,
    "a unit of time": lambda record: bool(record.unit),
}


def _common_unit(records: Mapping[str, Record], wanted: str) -> str:
    """Return the unit of the join, `wanted` or the first record's, or raise if one cannot fit."""
    stated = list(dict.fromkeys(record.unit for record in records.values()))
    unit = wanted or stated[0]
    if stated != [unit] and not {unit, *stated} <= SECONDS.keys():
        named = phrases.series([name or "no stated unit" for name in stated])
        raise DataError(
            f"The records are in {named}, which cannot be put in {unit}. Read them alike."
        )
    return unit


def _kept_apart(records: Mapping[str, Record]) -> dict[str, Array]:
    """Return, by record, the names that its systems have in the join: after its title."""
    labels = {}
    for title, record in records.items():
        names = record.calendar.names
        prefixed = [title] if len(names) == 1 else [f"{title}/{name}" for name in names]
        labels[title] = np.array(prefixed, object)
    return labels


def _by_name(records: Mapping[str, Record]) -> dict[str, Array]:
    """Return, by record, the names that its systems have in the join: their own.

    A system that only a fleet's size tells of had no outage, and so is one that another names.
    """
    labels = {title: record.calendar.names.astype(object) for title, record in records.items()}
    all_names = dict.fromkeys(str(name) for names in labels.values() for name in names)
    named = [name for name in all_names if not name.startswith(UNNAMED)]
    for names in labels.values():
        in_record = set(map(str, names))
        nameless = np.flatnonzero([str(name).startswith(UNNAMED) for name in names])
        others = [name for name in named if name not in in_record]
        others += unnamed(len(nameless))
        names[nameless] = others[: len(nameless)]
    return labels


def _end_to_end(records: Mapping[str, Record], labels: dict[str, Array], unit: str) -> xr.Dataset:
    """Join tables of durations, each system's cycles following in the order of the records."""
    if partial := [title for title, record in records.items() if record.has_losses]:
        raise DataError(f"{partial[0]} has partial outages and no clock. Join the whole records.")
    all_cycles = [record.cycles for record in records.values()]
    scales = [conversion(record.unit, unit) for record in records.values()]
    system = np.concatenate(
        [names[cycles.system] for names, cycles in zip(labels.values(), all_cycles, strict=True)]
    )
    order = np.argsort(pd.factorize(system)[0], kind="stable")

    def joined(side: str) -> Spells:
        """Return the "up" or the "down" spells of all the records, in the join's unit and order."""
        parts = [cycles.sides[side] for cycles in all_cycles]
        length = np.concatenate(
            [part.length * scale for part, scale in zip(parts, scales, strict=True)]
        )
        censored = np.concatenate([part.censored for part in parts])
        return Spells(length, censored, np.concatenate([part.cut for part in parts]))[order]

    down = None if all_cycles[0].repairs is None else joined("down")
    resolution = min(
        cycles.resolution * scale for cycles, scale in zip(all_cycles, scales, strict=True)
    )
    notes = ["The records have no clock, so their cycles follow one another in the order given."]
    data = assemble(joined("up"), down, as_labels(system)[order], resolution, unit, notes)
    carry(data, [*records.values()], order)
    return data
