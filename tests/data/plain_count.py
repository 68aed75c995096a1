"""Simulated logs, and what they hold counted hour by hour. The counting uses nothing of upstate."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import upstate as us

ZERO = pd.Timestamp("2023-01-01", tz="UTC")
HOURS = 24 * 700
SHIFTS = {"": (range(7), 0, 24), "Mon-Fri 08:00-18:00": (range(5), 8, 18)}
SHIFTS["Tue-Sun 04:00-22:00"] = (range(1, 7), 4, 22)


@dataclass
class World:
    """A fleet whose every time is a whole number of hours from ZERO."""

    log: pd.DataFrame
    zone: str
    partial: bool
    hours: dict[str, str]
    retires: dict[str, int]
    unmonitored: list[tuple[int, int]]

    @classmethod
    def random(cls, rng, names):
        rows = []
        for name in names:
            start = np.sort(rng.choice(HOURS - 100, 150, replace=False))
            lengths, lost = rng.geometric(1 / 15, 150), rng.choice([1, 1, 0.5, 0.25], 150)
            causes = rng.choice(["belt", "motor", "power"], 150)
            rows += zip([name] * 150, start, start + lengths, lost, causes, strict=True)
        log = pd.DataFrame(rows, columns=["system", "start", "end", "lost", "cause"])
        kinds = rng.choice(list(SHIFTS), len(names) if rng.random() < 0.5 else 1)
        blind = [(t, t + rng.integers(20, 300)) for t in rng.choice(HOURS - 400, rng.integers(8))]
        return cls(
            log,
            rng.choice(["UTC", "Europe/Berlin", "America/Denver"]).item(),
            rng.random() < 0.5,
            dict(zip(names, np.resize(kinds, len(names)).tolist(), strict=True)),
            {name: int(rng.integers(9000, 11_000)) for name in names[1:] if rng.random() < 0.5},
            blind,
        )

    def date(self, hours):
        return ZERO + pd.to_timedelta(hours, "h")

    def read(self, first, last, systems=None, **options):
        """As an export of that window has it."""
        log = self.log[self.log["system"].isin(systems or list(self.hours))]
        log = log[(log["end"] > first) & (log["start"] < last)]
        log = log[log["start"] < log["system"].map(self.retires).fillna(HOURS)]
        roster = pd.DataFrame({"system": systems or list(self.hours)})
        roster["end"] = self.date(roster["system"].map(self.retires).astype(float))
        roster["service_hours"] = roster["system"].map(self.hours)
        log = log.assign(start=self.date(log["start"]), end=self.date(log["end"]))
        return us.read(
            log if self.partial else log.drop(columns="lost"),
            window=(self.date(first), self.date(last)),
            timezone=self.zone,
            roster=roster,
            unmonitored=[tuple(map(self.date, span)) for span in self.unmonitored],
            lost="lost" if self.partial else None,
            **options,
        )

    @property
    def local(self):
        return self.date(np.arange(HOURS)).tz_convert(self.zone).tz_localize(None)

    def counts(self, name, retiring=True):
        """For each hour, whether it counts for this system."""
        days, opens, closes = SHIFTS[self.hours[name]]
        local = self.local
        found = local.day_of_week.isin(days) & (local.hour >= opens) & (local.hour < closes)
        for start, end in self.unmonitored:
            found[start:end] = False
        found[self.retires.get(name, HOURS) if retiring else HOURS :] = False
        return found

    def lost(self, name):
        """For each hour, the share of this system's capacity that is lost."""
        found = np.zeros(HOURS)
        for row in self.log[self.log["system"] == name].itertuples():
            found[row.start : row.end] += row.lost if self.partial else 1
        return np.minimum(found, 1)

    def by_hour(self, name, first, last):
        """The hours that count in a span, with their local month and what was lost in them."""
        lost = self.lost(name)
        hours = pd.DataFrame(
            {
                "month": self.local.strftime("%Y-%m"),
                "system": name,
                "observed": 1.0,
                "downtime": 1.0 * (lost == 1),
                "equivalent_downtime": lost,
            }
        )
        return hours[self.counts(name) & (hours.index >= first) & (hours.index < last)]


def assert_breakdown(data, hours, by):
    """The record's breakdown must equal the sums of these hours."""
    found = us.estimators.breakdown(data, by)
    to_hours = {"hours": 1, "minutes": 1 / 60}[found.attrs["time_unit"]]
    expected = hours.groupby(by).sum(numeric_only=True)
    assert sorted(found["group"].values) == sorted(expected.index)
    found = found.sel(group=list(expected.index))
    for name in expected:
        given = found.get(name, found["downtime"])
        np.testing.assert_allclose(given * to_hours, expected[name], atol=1e-6, err_msg=name)
