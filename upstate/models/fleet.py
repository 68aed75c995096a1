"""Systems that differ, partly pooled.

    X ~ F(mean u, shape_up)          log u = log mean_up + between_up·a_j + Σ effect_up·c
    Y ~ G(mean d, shape_down)        log d = log mean_down + between_down·b_j + Σ effect_down·c

Each system j has its own standard normals a_j and b_j, and given those all times are independent.
The covariates c are centred on the fleet's average. Where they change within an up time, the system
ages at the pace 1/u(t), and fails when that age reaches a draw from F(mean 1). A repair has the
covariates of the moment at which it began.
"""

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import xarray as xr
from numpy.polynomial.hermite_e import hermegauss
from scipy import special

from upstate.data.arrays import Array
from upstate.data.record import Record
from upstate.data.record.cycles import Cycles
from upstate.errors import DataError, choose
from upstate.models.base.marginal import MarginalModel
from upstate.models.base.protocol import POSITIVE, REAL, Ranges, by_side
from upstate.models.fits import fitting
from upstate.models.measures import fleets
from upstate.models.renewal import Renewal
from upstate.probability.arrays import Params, at, choose_index, count_draws, pick
from upstate.probability.coding import Changes, Coding
from upstate.probability.effects import Effects
from upstate.probability.functions import expit, is_tensor, scatter
from upstate.probability.layout import Layout
from upstate.probability.margins import Margin, best_family
from upstate.probability.priors import Prior

_SIDES = ("up", "down")
_NODES, _WEIGHTS = hermegauss(21)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()


class _Record(NamedTuple):
    """Hold a record as `Fleet.logp` takes it.

    `effects` scores each side's times. `design` has each cycle's coded covariates, and `changes`
    how they vary within up times. `failed` marks the up times that were seen to end.
    """

    effects: dict[str, Effects]
    design: Array | None
    changes: Changes | None
    failed: Array

    @property
    def size(self) -> int:
        """Return how many numbers the largest array of one draw's likelihood holds."""
        stretches = len(self.changes.offsets) if self.changes else 0
        return max(stretches, *(effects.size for effects in self.effects.values()))


class Fleet(MarginalModel):
    """Give each system its own mean up time and mean repair time, drawn from the fleet's.

    Its parameters are those of `Renewal`, for the median system; `between_up` and `between_down`,
    the standard deviations of the systems' log means; and for each covariate, such as `load`,
    `effect_load_up` and `effect_load_down`, the change in the log mean for one unit of it. Systems
    that never failed count. Failure-only data fit too.

    The fleet's measures are averages over systems like these. `by_system=True` gives each system's
    own, and its fits also have `worst_systems` and `covariate_effects`.

    Args:
        priors: Priors by parameter, in place of the defaults.
        covariates: Names of the record's covariates, numeric or categorical. One that a log gives
            only at failures has an effect on repairs alone.
        up: The family of a system's up times, as for `Renewal`.
        down: The same, for repairs. "auto" takes lognormal or Weibull, whichever fits them better;
            it is lognormal wherever you give `shape_down` a value or a prior.
        coding: How the covariates become numbers. A fit sets it.
    """

    summary = "systems that differ, partly pooled"
    needs_repairs = False
    least_systems = 2
    systems_differ = True
    defaults: ClassVar = {"between_up": 0.0, "between_down": 0.0}
    measures: ClassVar = {
        "worst_systems": fleets.worst_systems,
        "covariate_effects": fleets.covariate_effects,
    }

    def __init__(
        self,
        priors: Mapping[str, Any] | None = None,
        *,
        covariates: Iterable[str] | str = (),
        up: str = "weibull",
        down: str = "auto",
        coding: Mapping[str, Any] | None = None,
    ) -> None:
        """Take any priors, the covariates' names and coding, and the two families."""
        self.covariates = [covariates] if isinstance(covariates, str) else [*map(str, covariates)]
        self.coding = Coding(**coding or {})
        self._chooses = down == "auto"
        self._effects = [name for side in _SIDES for name in self.coding.effects(side).values()]
        if not self._effects:
            # Until a record shows the categories, any prior on a covariate's effect may be meant.
            stems = tuple(f"effect_{name}" for name in self.covariates)
            self._effects = [name for name in priors or () if str(name).startswith(stems)]
        super().__init__(priors, up=up, down="lognormal" if self._chooses else down)

    @property
    def settings(self) -> dict[str, Any]:
        """Return the constructor's arguments but priors: the families, covariates and coding."""
        settings = dict(super().settings)
        if self._chooses:
            settings["down"] = "auto"
        if self.covariates:
            settings["covariates"] = self.covariates
        if self.coding.terms:
            settings["coding"] = asdict(self.coding)
        return settings

    def __repr__(self) -> str:
        return super().__repr__().replace(f", coding={asdict(self.coding)!r}", "")

    @property
    def ranges(self) -> Ranges:
        """Return the ranges of the margins' parameters, the systems' spreads and the effects."""
        spreads = {f"between_{side}": POSITIVE for side in _SIDES}
        return {**super().ranges, **spreads, **dict.fromkeys(self._effects, REAL)}

    def for_record(self, record: Cycles, inferring: bool) -> Self:
        """Return a copy with the covariates' coding and the repairs' family fixed for this record.

        An "auto" family is chosen by its fit only when `inferring` a shape that has no given prior.
        """
        settings: dict[str, Any] = self.settings | {"down": self.down}
        shape_is_free = inferring and "shape_down" not in self.priors
        if self._chooses and shape_is_free and record.repairs is not None:
            settings["down"] = best_family(("lognormal", "weibull"), record.down, record.resolution)
        if not self.coding.terms:
            settings["coding"] = asdict(Coding.of(record, self.covariates))
        return type(self)(self.priors, **settings)

    def default_priors(self, record: Cycles) -> dict[str, Prior]:
        """Return the margins' default priors, with those of the systems' spreads and the effects.

        A standard deviation of a covariate may well change a mean by a factor of 7.
        """
        priors = super().default_priors(record)
        for side in record.sides:
            priors[f"between_{side}"] = Prior("HalfNormal", sigma=1)
            for column, name in self.coding.effects(side).items():
                column_sd = self.coding.terms[column][-1]
                priors[name] = Prior("Normal", mu=0, sigma=1 / column_sd)
        return priors

    def prepare(self, record: Cycles) -> _Record:
        """Return each side's grids of system effects and the coded covariates, for `logp`."""
        design = self.coding.design(record.covariates) if self.coding.terms else None
        effects = {side: Effects(spells, record) for side, spells in record.sides.items()}
        return _Record(effects, design, Changes.of(self.coding, record), record.up.end_seen)

    def logp(self, params: Params, record: _Record) -> Array:
        """Return each cycle's log-probability given its system's earlier ones: (draws, cycles).

        Each system's own effects are integrated out.
        """
        total: Any = 0
        for margin in self._margins_in(params):
            arguments = self._effects_arguments(margin, params, record)
            total = total + record.effects[margin.side].logp(*arguments)
            if margin.side == "up":  # a failure's density has the pace of its own moment
                total -= self._log_pace(params, record) * record.failed
        return total

    def random(self, params: Params, layout: Layout, rng: np.random.Generator) -> dict[str, Array]:
        """Simulate each side's times, shaped (paths, cycles), with a random effect for each system.

        The result also has the last system's effects and covariates, as the state to go on from.
        Where the layout has no covariates, each system takes those of one in the fleet.
        """
        if self.covariates and not self.coding.terms:
            raise DataError("Covariates need a record. Fit the model, and simulate from fit.model.")
        system, size = layout.system, (layout.paths, len(layout.starts))
        drawn: dict[str, Array] = {}
        if self.coding.terms and layout.covariates:
            design = self.coding.design(layout.covariates)
        else:
            rows = rng.integers(len(self.coding.rows), size=size)
            rows[:, :1] = layout.state.get("row", rows[:, :1])
            design = np.array(self.coding.rows)[rows][:, system]
            drawn["row"] = rows[:, -1:]
        for margin in self._margins_in(params):
            z = rng.standard_normal(size)
            if (law := layout.state.get(f"law_{margin.side}")) is not None:
                nodes = layout.state[f"nodes_{margin.side}"]
                z[:, 0] = nodes[np.arange(layout.paths), choose_index(law, rng)]
            effect = params[f"between_{margin.side}"] * z[:, system]
            log_mean = self._log_mean(margin, params, design) + effect
            drawn[margin.side] = np.exp(log_mean) * margin.draw(params, layout, rng)
            drawn[f"nodes_{margin.side}"] = z[:, -1:]
            drawn[f"law_{margin.side}"] = np.ones((layout.paths, 1))
        return drawn

    def state(self, params: Params, record: Cycles) -> dict[str, Array]:
        """Return the last times, with the law of the system's two effects on their nodes."""
        prepared, state = self.prepare(record), super().state(params, record)
        for margin in self._margins_in(params):
            arguments = self._effects_arguments(margin, params, prepared)
            ((_, nodes, law),) = prepared.effects[margin.side].laws(*arguments)
            state[f"law_{margin.side}"] = law[:, 0]
            state[f"nodes_{margin.side}"] = np.broadcast_to(nodes, law[:, 0].shape)
        return state

    def system_means(
        self, params: Params, record: Cycles, rng: np.random.Generator
    ) -> dict[str, Array]:
        """Return, for each side, draws of each system's own mean time, shaped (draws, systems).

        It is under the system's latest covariates or, if a roster changed them, all that it had.
        """
        prepared, last = self.prepare(record), record.lasts
        draws, means = count_draws(params), {}
        for margin in self._margins_in(params):
            z, step = np.empty((draws, len(last))), max(2**20 // prepared.size, 1)
            for block in (slice(k, k + step) for k in range(0, draws, step)):
                arguments = self._effects_arguments(margin, pick(params, block), prepared)
                for systems, nodes, law in prepared.effects[margin.side].laws(*arguments):
                    z[block, systems] = _between_nodes(nodes, law, rng)
            centre = at(self._log_mean(margin, params, prepared.design), last)
            if record.up_stretches is not None and self.coding.terms:
                logs = self._effects_arguments(margin, params, prepared)[1]
                # Rates average over time up, and repairs over failures.
                time = record.up.length + record.resolution
                if margin.side == "up":
                    sign, weights = -1, time
                else:
                    sign, weights = 1, record.up.end_seen + 1e-9
                total = np.add.reduceat(np.exp(sign * logs) * weights, record.starts, axis=1)
                centre = sign * np.log(total / np.add.reduceat(weights, record.starts))
            means[margin.side] = np.exp(centre + params[f"between_{margin.side}"] * z)
        return means

    def mean_time(self, params: Params, record: Cycles, side: str) -> Array:
        """Return the time "up" or "down" for each failure in a fleet of such systems, as a column.

        It averages over the systems' effects and the fleet's covariates.
        """
        choose("side", side, ("up", "down"))
        rows, shares = self._typical_rows()
        log_up, spread = self._log_mean(self.margins[0], params, rows), params["between_up"]
        rate = shares * np.exp(spread**2 / 2 - log_up)
        if "mean_down" not in params:
            return 1 / rate.sum(axis=1, keepdims=True)
        log_odds = log_up - self._log_mean(self.margins[1], params, rows)
        log_odds_sd = np.sqrt(spread**2 + params["between_down"] ** 2)

        def share_up(centre: Array) -> Array:
            """Return the mean availability of systems whose log odds are normal about `centre`."""
            at_nodes = expit(centre[..., None] + log_odds_sd[..., None] * _NODES)
            return (at_nodes * _WEIGHTS).sum(axis=-1)

        # Failures come at the rate A/u, and weighing by 1/u shifts a normal.
        failures = (rate * share_up(log_odds - spread**2)).sum(axis=1, keepdims=True)
        time = shares * share_up(log_odds if side == "up" else -log_odds)
        return time.sum(axis=1, keepdims=True) / failures

    def excess(self, params: Params, x: Array) -> Array:
        """Return E(X − x)⁺ for an up time X drawn from all those of the fleet: (draws, x)."""
        rows, shares = self._typical_rows()
        up, down = (self._log_mean(m, params, rows) for m in self.margins)
        repairs = np.exp(params["between_down"] * _NODES)
        # The rate of failures, gathered by mean up time onto one even grid for all covariates.
        grid = np.linspace(-1, 1, 41) * (5 * params["between_up"] + np.ptp(up, axis=1)[:, None])
        grid += (up @ shares)[:, None]
        spread = np.maximum(params["between_up"], 0.7 * (grid[:, 1:2] - grid[:, :1])) + 1e-12
        rates = np.zeros_like(grid)
        for k, share in enumerate(shares):
            chance = special.softmax(-(((grid - up[:, k, None]) / spread) ** 2) / 2, axis=1)
            cycle = np.exp(grid)[..., None] + (np.exp(down[:, k, None]) * repairs)[:, None]
            rates += share * chance * ((1 / cycle) @ _WEIGHTS)
        excesses = (
            self.margins[0].excess({**params, "mean_up": np.exp(g)[:, None]}, x) for g in grid.T
        )
        total = sum(rate[:, None] * excess for rate, excess in zip(rates.T, excesses, strict=True))
        at_zero = np.sum(rates * np.exp(grid), axis=1, keepdims=True)
        return total / at_zero * self.mean_time(params, None, "up")  # type: ignore[arg-type]

    def parts(self, names: list[str]) -> list[list[str]]:
        """Split the parameters' names by side, since up times and repairs are sampled apart."""
        return by_side(names)

    def guess(self, record: Cycles) -> dict[str, float]:
        """Return starting values for the shapes and for the spreads between systems."""
        return super().guess(record) | {"between_up": 0.5, "between_down": 0.3}

    def to_pymc(self, data: xr.Dataset) -> Any:
        """Return a hierarchical `pm.Model`, with `offset_up` and `offset_down` for each system."""
        from upstate.models.graphs.whole import build_hierarchy  # loads PyMC

        full = Record.of(data)
        model = fitting.for_data(self, full)
        return build_hierarchy(model, Renewal(up=model.up, down=model.down), full)

    def log_means(self, params: Params, record: Cycles) -> tuple[dict[str, Array], Array | float]:
        """Return the median system's log means by side, under each cycle's last covariates.

        Also returns the log of how fast it aged over each up time, against its pace at the end.
        """
        prepared, margins = self.prepare(record), self._margins_in(params)
        means = {m.side: self._log_mean(m, params, prepared.design) for m in margins}
        return means, self._log_pace(params, prepared)

    def _typical_rows(self) -> tuple[Array, Array]:
        """Return the fleet's distinct rows of coded covariates, and their shares of its time."""
        if not self.coding.terms:
            return np.zeros((1, 0)), np.ones(1)
        rows, counts = np.unique(self.coding.rows, axis=0, return_counts=True)
        return rows, counts / counts.sum()

    def _log_mean(self, margin: Margin, params: Params, design: Any) -> Array:
        """Return the median system's log mean time on one side, for each row of the `design`."""
        total = np.log(margin.mean(params))
        if self.coding.terms:  # with the design's shape, even if none acts on this side
            total = total + 0 * design[..., 0]
        for column, name in self.coding.effects(margin.side).items():
            total = total + params[name] * design[..., column]
        return total

    def _log_pace(self, params: Params, record: _Record) -> Array | float:
        """Return the log of each up time's mean pace of ageing over its pace at the end.

        It is shaped (draws, cycles), and is 0 where the covariates do not change within an up time.
        """
        if (changes := record.changes) is None:
            return 0.0
        effects = self.coding.effects("up").items()
        pace = np.exp(-sum(params[name] * changes.offsets[:, k] for k, name in effects))
        if is_tensor(pace):
            entries = changes.shares.tocoo()
            total = scatter(entries.shape[0], [(entries.row, entries.data * pace)])
        else:
            total = (changes.shares @ pace.T).T
        return scatter(record.failed.shape[0], [(changes.cycles, np.log(total))])

    def _effects_arguments(
        self, margin: Margin, params: Params, record: _Record
    ) -> tuple[Any, ...]:
        """Return one side's family, log mean by cycle, shape, and spread between systems.

        They are the arguments of `Effects.logp` and `Effects.laws`.
        """
        log_mean = self._log_mean(margin, params, record.design)
        if margin.side == "up":
            log_mean = log_mean - self._log_pace(params, record)
        return margin.law, log_mean, margin.shape(params), params[f"between_{margin.side}"]


def _between_nodes(nodes: Array, law: Array, rng: np.random.Generator) -> Array:
    """Return draws with a law's mean and variance that are not confined to its nodes."""
    step, mean = nodes[1] - nodes[0], law @ nodes
    variance = np.maximum(law @ nodes**2 - mean**2, 0)
    z = nodes[choose_index(law, rng)] + step * (rng.random(mean.shape) - 0.5)
    return mean + (z - mean) * np.sqrt(variance / (variance + step**2 / 12))
