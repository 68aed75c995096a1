"""Find the waits in a log of events that are too long for the state before them to be trusted."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from upstate.data import phrases
from upstate.data.arrays import Array
from upstate.data.stretches import Stretches, run_starts, time_order
from upstate.errors import RecordWarning, flag, warn
from upstate.reading.outages.states import DOWN, UP
from upstate.reading.table import Alternative, Table
from upstate.reading.times.clock import Clock

_PATIENCE = 3.0  # steps for which a state may stand without a poll
_ONE_MISSED = 1.5  # steps: where every poll must have a row, a longer wait shows a missing one
_NEIGHBOURS = np.arange(1, 6)
_REPEATING = 0.75  # the share of "up" rows that repeat it, above which they are polls and not news
_USUAL = 0.9  # the quantile of irregular waits that is their step: above a round's short ones
_LEAST_POLLS = 20  # fewer irregular ones show no usual wait
_KUMA_STEP = 200.0  # seconds, if no poll shows it: three of these cover Kuma's usual retries
_ONLY_BEATS = "No row says down, so silence may be how this log shows an outage"


class Silences(NamedTuple):
    """Hold the time that passed with no rows in a log of events, by what it was taken to mean."""

    unmonitored: Stretches = Stretches()
    down: Stretches = Stretches()
    polled: bool = False
    """Whether the rows come as polls do, and not only when something changes."""
    last_step: float = 0.0
    """For how long the last row's state holds, where every round of checks is to weigh alike."""


@dataclass(frozen=True)
class _Rows:
    """Hold a log's rows in order of system and time, with one for each system and moment."""

    place: Array
    """The place of each in the table."""
    system: Array
    time: Array
    state: Array
    last: Array
    """Whether each is its system's last."""
    tied: Array
    """Whether each shares its moment with other rows, which were passed over."""
    wait: Array
    """Until the next row, or until the window ends. It is NaN if there is neither."""

    @classmethod
    def of(cls, system: Array, time: Array, state: Array, until: float | None) -> "_Rows":
        """Put the rows in order. `until` ends each system's last wait, if it is known."""
        place = time_order(system, time)
        new = run_starts(system[place], time[place])
        place, tied = place[new], ~np.roll(new, -1)[new]
        system, time = system[place], time[place]
        last = np.roll(run_starts(system), -1)
        following = np.where(last, np.nan if until is None else until, np.roll(time, -1))
        return cls(place, system, time, state[place], last, tied, following - time)

    def after_one_step(self, at: Array, step: Array) -> Stretches:
        """Return the waits after the rows `at`, less the first step, in which the state holds."""
        following = np.append(self.time, np.inf)[at + 1]
        end = np.where(self.last[at], np.inf, following)
        return Stretches(self.system[at], self.time[at] + step, end)

    def by_system(self, waits: Array, quantile: float) -> Array:
        """Return for each row a quantile of these waits over its system."""
        firsts = np.flatnonzero(run_starts(self.system))
        quantiles = []
        for its_waits in np.split(waits, firsts[1:]):
            its_waits = its_waits[~np.isnan(its_waits)]
            place = int(quantile * (len(its_waits) - 1))
            quantiles.append(np.partition(its_waits, place)[place] if len(its_waits) else np.nan)
        return np.repeat(quantiles, np.diff(firsts, append=len(waits)))


class _Long(NamedTuple):
    """Hold the rows that a silence follows, and what those silences are taken to mean."""

    at: Array
    """The places of those rows in `_Rows`."""
    step: Array
    """The usual wait between polls at each."""
    taken_as: str = "unmonitored"
    doubt: str = ""
    """Why the file does not settle what the silences mean, if it does not."""
    or_as: str = ""
    """The other meaning, which the doubt offers."""
    in_rounds: bool = False
    """Whether the rows are irregular rounds of checks, and not polls at a steady step."""


def find(
    table: Table,
    name: str,
    system: Array,
    time: Array,
    state: Array,
    clock: Clock,
    until: float | None,
) -> Silences:
    """Return the silences of a log whose column `name` has the states.

    `until` is the window's end.
    """
    rows, export = _Rows.of(system, time, state, until), table.export
    codes, words = pd.factorize(table.frame[name])
    written = codes[rows.place]
    trimmed = _trimmed(table, rows)
    between = np.where(rows.last | trimmed, np.nan, rows.wait)
    untold = Stretches()
    if trimmed.any() and clock.options.silence != "unchanged":
        untold = _of_trimmed_ends(table, rows, words.to_numpy()[written], trimmed, between, clock)
    if export and not export.polled:
        return Silences(untold)
    long = _of_regular_polls(table, rows, written, between, trimmed, clock)
    is_polled = long is not None
    long = long or _of_irregular_polls(rows, between) or _of_lost_changes(rows, between)
    first = np.flatnonzero(run_starts(rows.system) & (rows.state != UP))
    if is_polled and until is not None:  # a first poll that finds it down says nothing of before
        untold += Stretches(rows.system[first], np.full(len(first), -np.inf), rows.time[first])
    silences = Silences(untold, polled=is_polled or long.in_rounds)
    if not len(long.at):
        return silences
    taken_as = clock.options.silence or long.taken_as
    _tell(table, rows, long, taken_as, clock)
    silent = rows.after_one_step(long.at, long.step)
    if taken_as == "down":
        return silences._replace(down=silent[np.isin(rows.state[long.at], (UP, DOWN))])
    if taken_as == "unchanged":
        return silences
    last_step = float(np.median(long.step)) if long.in_rounds else 0.0
    return silences._replace(unmonitored=untold + silent, last_step=last_step)


def _tell(table: Table, rows: _Rows, long: _Long, taken_as: str, clock: Clock) -> None:
    """Note the silences, and raise their doubt unless the user has said what they mean."""
    longest = long.at[rows.wait[long.at].argmax()]
    finding = (
        f"Found {phrases.count(len(long.at), 'gap')} in the polls. The longest lasts "
        f"{clock.describe(rows.wait[longest])} from row "
        f"{table.place(table.frame.index[rows.place[longest]])}."
    )
    if taken_as != "unchanged":
        treatment = f"The state before a gap counts for one step, and the rest is {taken_as}."
        table.notes.append(f"{finding} {treatment}")
    if long.doubt and clock.options.silence is None:
        sign = f"{finding.replace('in the polls', 'between rows')} {long.doubt}"
        if_so, if_not = {"silence": long.or_as}, {"silence": long.taken_as}
        always, confirming = long.or_as == "down", long.or_as == "unchanged"
        doubt = Alternative(sign, if_so, if_not, always=always, confirming=confirming)
        table.ledger.assumed.append(doubt)


def _of_regular_polls(
    table: Table, rows: _Rows, written: Array, between: Array, trimmed: Array, clock: Clock
) -> _Long | None:
    """Return the waits of several steps, or None unless the rows come at a steady step."""
    export, step = table.export, rows.by_system(between, 0.5)
    if export and export.step:
        at = np.flatnonzero(rows.wait > _ONE_MISSED * export.step)
        return _Long(at, np.full(len(at), export.step))
    if not export:
        on_step = np.abs(between / step - 1) < 0.25
        repeats = ~rows.last & (written == np.roll(written, -1))
        waits = max(np.sum(~rows.last), 1)
        regular, repeating = np.sum(on_step) / waits, np.sum(repeats) / waits
        if np.sum(repeats & on_step) < 2 or regular < (0.5 if repeating > 1 / 3 else 0.75):
            return None
        # Between heartbeats, a change logged as it happened stands until the next change.
        for state in set(np.unique(rows.state)) - set(np.unique(rows.state[repeats & on_step])):
            in_state = (rows.state == state) & ~run_starts(rows.system)
            timed = np.abs(np.roll(between / step, 1)[in_state] - 1) < 0.1
            if in_state.any() and timed.mean() < 0.75:
                step = np.where(rows.state == state, np.nan, step)
    only_beats = not export and not np.any(rows.state == DOWN)
    patience = _ONE_MISSED if clock.options.silence == "down" else _PATIENCE
    if only_beats and clock.options.silence is None and not np.any(rows.wait > patience * step):
        patience = _ONE_MISSED
    at = np.flatnonzero((rows.wait > patience * step) & ~trimmed)
    step = np.fmax(step[at], _step_nearby(rows.system, between, at))
    long = rows.wait[at] > patience * step
    if only_beats:
        return _Long(at[long], step[long], "unmonitored", doubt=_ONLY_BEATS, or_as="down")
    return _Long(at[long], step[long])


def _of_irregular_polls(rows: _Rows, between: Array) -> _Long | None:
    """Return the waits far beyond the usual, or None unless the rows keep saying "up".

    Rounds of checks do so.
    """
    up = (rows.state == UP) & ~rows.last
    repeats = up & (np.roll(rows.state, -1) == UP)
    if np.sum(up) < _LEAST_POLLS or np.sum(repeats) < _REPEATING * np.sum(up):
        return None
    step = rows.by_system(np.where(up, between, np.nan), _USUAL)
    at = np.flatnonzero(rows.wait > _PATIENCE * step)
    if not np.any(rows.state == DOWN):
        return _Long(at, step[at], "unmonitored", doubt=_ONLY_BEATS, or_as="down")
    if 2 * np.sum(rows.wait[at]) > np.nansum(rows.wait):
        doubt = "It was assumed that the system was not watched then"
        return _Long(at, step[at], "unmonitored", doubt, or_as="unchanged", in_rounds=True)
    doubt = "The state was carried over them, though the system may not have been watched then"
    return _Long(at, step[at], "unchanged", doubt, or_as="unmonitored", in_rounds=True)


def _of_lost_changes(rows: _Rows, between: Array) -> _Long:
    """Return the waits from one "down" to the next that far outlast every outage with an end."""
    down = (rows.state == DOWN) & ~rows.last & ~rows.tied
    again = down & np.roll((rows.state == DOWN) & ~rows.tied, -1)
    longest = np.max(between[down & ~again], initial=0)
    at = np.flatnonzero(again & (between > _PATIENCE * longest) & (longest > 0))
    doubt = (
        "The system was taken as down from one such row to the next, though a return to service "
        "may be missing between them"
    )
    return _Long(at, np.full(len(at), longest), "unchanged", doubt, or_as="unmonitored")


def _trimmed(table: Table, rows: _Rows) -> Array:
    """Return a mask of the rows before a system's first plain poll, where only changes are kept."""
    name = table.export.columns.get("change") if table.export else None
    if name is None:
        return np.zeros(len(rows.place), bool)
    plain = ~table.text(name).str.lower().isin(["1", "true"]).to_numpy(bool)[rows.place]
    early = ~pd.Series(plain).groupby(rows.system).cummax().to_numpy(bool)
    if plain.any() and np.any(early & ~run_starts(rows.system)):
        table.notes.append(
            "The oldest rows are changes alone. Each state was taken to last until the next, so "
            "any time for which the monitor was stopped then is not seen."
        )
    return early


def _of_trimmed_ends(
    table: Table, rows: _Rows, word: Array, trimmed: Array, between: Array, clock: Clock
) -> Stretches:
    """Return the time in states that may have ended in a change which Uptime Kuma does not keep.

    It keeps no change to pending, and none from pending but to down. So pending may have ended at
    any time, and so may maintenance, unless the next row is its kept end or a poll within it.
    """
    following, next_is_kept = np.roll(word, -1), np.roll(trimmed, -1)
    known = ~rows.last & (following == np.where(next_is_kept, "up", "maintenance"))
    doubtful = trimmed & ((word == "pending") | ((word == "maintenance") & ~known))
    step = np.nan_to_num(rows.by_system(between, 0.5), nan=_KUMA_STEP)
    at = np.flatnonzero(doubtful & (rows.wait > _PATIENCE * step))
    if len(at):
        warn(
            RecordWarning(
                f"Uptime Kuma may have trimmed the end of {phrases.count(len(at), 'state')} of "
                f"pending or maintenance (row {table.places(table.frame.index[rows.place[at]])}), "
                f"so the {clock.describe(rows.wait[at].sum())} until the next rows are "
                f"unmonitored. If the states did last, give {flag('silence')} as unchanged."
            )
        )
    return rows.after_one_step(at, step[at])


def _step_nearby(system: Array, wait: Array, at: Array) -> Array:
    """Return the longer of the usual steps before and after some polls, as the step may change."""
    sides = []
    for near in (at[:, None] - _NEIGHBOURS, at[:, None] + _NEIGHBOURS):
        there = near.clip(0, len(wait) - 1)
        waits = np.where((near == there) & (system[there] == system[at, None]), wait[there], np.nan)
        middle = np.maximum(np.sum(~np.isnan(waits), axis=1) - 1, 0) // 2
        sides.append(np.sort(waits)[np.arange(len(at)), middle])
    return np.fmax(*sides)
