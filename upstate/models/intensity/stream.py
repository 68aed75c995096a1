"""The parameters and the likelihood of one stream of outages, for NumPy and PyTensor alike.

The log rates are linear in the parameters. Their "predictors" are a table with a column for each
kind of outage. It has a row for each step, which is the log rate there, and then a row for each
column of the conditions, which is that column's effect on the log rate.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from upstate.data.arrays import Array
from upstate.data.record.history import History, Outages
from upstate.models.intensity import conditions, lengths, settings, steps, stops
from upstate.models.intensity.design import Design
from upstate.models.intensity.settings import STEPS
from upstate.models.intensity.tally import Tally

Values = Mapping[str, Any]
"""Parameters by name: tensors, or arrays whose first axis runs over the draws."""
FULL, PARTIAL = "", "partial_"
"""The prefixes of the two streams' parameters."""
TIMES = ("mean_up", "stop_interval", "stop_length")
"""The parameters that are in the record's unit of time."""
RELAPSES = ("relapse_soon", "relapse_later")
OF_STOPS = ("stop_interval", "stop_jitter", "stop_skip", "stop_length", "stop_spread")
LEAST_SCATTER = 1e-4
"""This is added to the scatter of stops, in quadrature, since an exact timetable has none."""


class Field(NamedTuple):
    """Describe a Gaussian vector for each kind of outage: `scale` × `root` × standard normals."""

    name: str
    scale: str
    """The name of the parameter that scales it."""
    dim: str
    """The dimension along which it runs."""
    root: Array
    placing: Array
    """The matrix that adds it to the predictors."""


class Stops(NamedTuple):
    """Hold one system's regular stops, as the likelihood needs them."""

    log_intervals: Array
    missed: int
    """The turns that passed with no stop."""
    log_lengths: Array
    """Those of the stops that are over."""

    @classmethod
    def of(cls, outages: Outages, places: Array) -> "Stops":
        """Return one system's log intervals, missed turns and log lengths of regular stops.

        `places` are the indices of those stops among the outages.
        """
        starts = outages.begin[places]
        turns = stops.turns(starts, stops.usual_interval(starts))
        over = places[~outages.running[places]]
        missed = int(turns.sum()) - len(turns)
        return cls(np.log(np.diff(starts) / turns), missed, np.log(outages.length[over]))

    def log_likelihood(self, values: Values, xp: Any = np) -> Any:
        """Return the log density of the stops' log intervals and log lengths, given the first."""
        intervals, missed, log_lengths = self
        skip = values["stop_skip"]
        return (
            normal_score(intervals, xp.log(values["stop_interval"]), values["stop_jitter"], xp)
            + normal_score(log_lengths, xp.log(values["stop_length"]), values["stop_spread"], xp)
            + missed * xp.log(skip)
            + len(intervals) * xp.log1p(-skip)
        )


@dataclass(frozen=True)
class Stream:
    """Hold one system's full or partial outages, and give their parameters and likelihood.

    The log rates come from a table of "predictors", with a column for each kind of outage. It has a
    row for each step of time, and then one for each relapse, covariate and part of a season.
    """

    history: History
    design: Design
    level_memory: ClassVar[float] = settings.LEVEL_MEMORY
    burst_memory: ClassVar[float] = settings.BURST_MEMORY

    @cached_property
    def tally(self) -> Tally:
        """Return the counts of outages and the times up that the likelihood needs."""
        return Tally.of(self.history, self.design)

    @property
    def kinds(self) -> int:
        """Return the number of kinds of outage: 2 if there are short and long ones, or else 1."""
        return self.design.cells.kinds

    @cached_property
    def effects(self) -> list[str]:
        """Return the names of the parameters that are the covariates' effects."""
        return [f"effect_{label}" for label in self.design.coding.labels]

    @cached_property
    def rows(self) -> Array:
        """Return an identity matrix with a row for each row of the predictors, to pick them by."""
        parts = sum(len(conditions.SEASONS[name].parts) for name in self.design.seasons)
        return np.eye(STEPS + len(RELAPSES) + len(self.effects) + parts)

    @cached_property
    def in_steps(self) -> Array:
        """Return a column that is 1 in the predictors' rows for the steps, and 0 in the others."""
        return np.asarray(self.rows[:, :STEPS].sum(axis=1, keepdims=True))

    @cached_property
    def coefficients(self) -> dict[str, Array]:
        """Return, by name, what one unit of each coefficient adds to the predictors (row, kind).

        For `mean_up` that is a unit of its log.
        """
        both = np.ones(self.kinds)
        patterns = {"mean_up": -self.in_steps * both}
        if self.kinds == 2:
            short, long = self.design.kind_shares
            patterns["mix"] = self.in_steps * [-long, short]
        for row, name in enumerate([*RELAPSES, *self.effects], STEPS):
            patterns[name] = np.outer(self.rows[row], both)
        return patterns

    @cached_property
    def fields(self) -> list[Field]:
        """Return the Gaussian fields that move the log rates: level, drift, bursts and seasons."""
        by_step = self.rows[:, :STEPS]
        # The level counts from its own average over the record, which `mean_up` stands for.
        centred = by_step - self.in_steps * np.diff(steps.PAST)
        bursts = self.burst_size(steps.PAST)[:, None] * steps.process_root(self.burst_memory)
        fields = [
            Field("level", "swing", "step", steps.process_root(self.level_memory), centred),
            Field("drift", "trend", "step", steps.trend_line(steps.PAST)[:, None], by_step),
            Field("bursts", "burst", "step", bursts, by_step),
        ]
        first = STEPS + len(RELAPSES) + len(self.effects)
        for name in self.design.seasons:
            root, dim = conditions.season_root(name), conditions.SEASONS[name].dim
            placing = self.rows[:, first : first + len(root)]
            fields.append(Field(name, f"season_{name}", dim, root, placing))
            first += len(root)
        return fields

    @cached_property
    def stops(self) -> Stops | None:
        """Return the regular stops as the likelihood needs them, or None if there are none."""
        places = self.design.stops
        return Stops.of(self.history.outages, places) if len(places) else None

    @cached_property
    def parameters(self) -> list[str]:
        """Return the names of the parameters that have a prior which a user can replace."""
        names = [*self.coefficients, *(field.scale for field in self.fields), "tail"]
        if self.stops:
            names += OF_STOPS
        return names

    def dims(self, prefix: str) -> dict[str, tuple[str, ...]]:
        """Return the dimensions of everything that a draw holds, by its name.

        `prefix` is the stream's, and begins the names of the dimensions that streams do not share.
        """
        return {
            **dict.fromkeys(self.parameters, ()),
            **{field.name: (field.dim, f"{prefix}kind") for field in self.fields},
            "length_share": (f"{prefix}cell",),
        }

    def coords(self, prefix: str) -> dict[str, list[Any]]:
        """Return the labels along each dimension of a draw. A cell's is its least length."""
        seasons = (conditions.SEASONS[name] for name in self.design.seasons)
        return {
            "step": list(range(STEPS)),
            f"{prefix}kind": list(lengths.KINDS) if self.kinds == 2 else ["all"],
            f"{prefix}cell": np.exp(self.design.cells.edges).tolist(),
            **{season.dim: season.parts for season in seasons},
        }

    def burst_size(self, edges: Array) -> Array:
        """Return the size of this stream's bursts in each step, over that in an instant."""
        return steps.burst_size(edges, self.burst_memory)

    def offset(self, burst: Any) -> Any:
        """Return the predictors when all else is 0, shaped (row, kind) after any axes of `burst`.

        In each step that is the log of the kind's share, less half the variance of bursts of this
        scale, so that they have a mean factor of 1.
        """
        variance = self.rows[:, :STEPS] @ self.burst_size(steps.PAST)[:, None] ** 2
        shares = self.in_steps * np.log(self.design.kind_shares)
        return shares - burst[..., None, None] ** 2 * variance / 2

    def predictors(self, values: Values, xp: Any = np) -> Any:
        """Return the predictors at these values of the parameters, shaped (draw, row, kind).

        `xp` is NumPy, or PyTensor for tensors, which have no axis of draws.
        """
        table = self.offset(values["burst"])
        for name, pattern in self.coefficients.items():
            value = xp.log(values[name]) if name == "mean_up" else values[name]
            table = table + value[..., None, None] * pattern
        for field in self.fields:
            table = table + xp.matmul(field.placing, values[field.name])
        return table

    def log_likelihood_by_step(self, values: Values, xp: Any = np) -> Any:
        """Return, for each step, the log density of the irregular outages' starts and kinds.

        An outage that is still open has an unknown kind, and adds the chance of lasting so long.
        """
        tally, table = self.tally, self.predictors(values, xp)
        log_rates, effects = table[..., :STEPS, :], table[..., STEPS:, :]
        log_factors = xp.matmul(tally.columns, effects)
        expected = xp.exp(log_rates) * xp.matmul(tally.exposure, xp.exp(log_factors))
        by_conditions = (tally.totals * effects[..., None, :, :]).sum(axis=-2)
        scores = (tally.counts * log_rates + by_conditions - expected).sum(axis=-1)
        if (running := tally.open_outage) and running.start_seen:
            cells = self.design.cells
            lasting = values["length_share"] * cells.outlasting(running.age, values["tail"], xp)
            rates = xp.exp(log_rates[..., running.step, :] + log_factors[..., running.condition, :])
            chance = (rates * xp.matmul(lasting, cells.of_kind)).sum(axis=-1)
            scores = scores + xp.log(chance)[..., None] * np.eye(STEPS)[running.step]
        return scores

    def log_likelihood_of_lengths(self, values: Values, xp: Any = np) -> Any:
        """Return the log density of the log lengths of the irregular outages that are over."""
        counts, tail = self.tally.by_cell, values["tail"]
        filled = np.flatnonzero(counts)
        of_cells = (counts[filled] * xp.log(values["length_share"][..., filled])).sum(axis=-1)
        within_cells = -counts[:-1] @ np.log(np.diff(self.design.cells.edges))
        return of_cells + within_cells - counts[-1] * xp.log(tail) - self.tally.beyond / tail


def normal_score(seen: Array, mean: Any, scatter: Any, xp: Any = np) -> Any:
    """Return the log density of the whole sample `seen`, under a normal law.

    `scatter` is its standard deviation, to which the least scatter is added in quadrature.
    """
    variance = scatter**2 + LEAST_SCATTER**2
    squares = seen.var() + (seen.mean() - mean) ** 2
    return -len(seen) / 2 * (xp.log(2 * np.pi * variance) + squares / variance)
