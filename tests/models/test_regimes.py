"""Regimes against a plain account of it, written with SciPy and loops."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import upstate as us
from benchmarks.designs import DESIGNS
from upstate.data.record import Record
from upstate.errors import collect_warnings
from upstate.models import Prior, Regimes
from upstate.probability.arrays import columns

P = DESIGNS["Regimes"][1] | {"stay_up": 3.0, "stay_down": 2.0}
Z = np.linspace(-3, 3, 101)[1:-1]  # so fine that it stands for the continuous law
PI = stats.beta(4, 4, -3, 6).pdf(Z) / stats.beta(4, 4, -3, 6).pdf(Z).sum()


class Side:
    """Weights, centres and deviations of the normals of log time, along (level, component)."""

    def __init__(self, side, p=P):
        w, width, swing = p[f"tail_share_{side}"], 1 + p[f"tail_width_{side}"], p[f"swing_{side}"]
        self.w, gap = np.array([1 - w, w]), np.array([0, p[f"tail_shift_{side}"] * width])
        gap, sd = gap - self.w @ gap, np.array([1, width])
        scale = p[f"spread_{side}"] / np.sqrt(self.w @ (gap**2 + sd**2))
        self.sd, self.centre = scale * sd, swing * Z[:, None] + scale * gap
        self.w, self.sd = np.append(0.995 * self.w, 0.005), np.append(self.sd, 2.2)
        self.centre = np.column_stack([self.centre, swing * Z - 1])
        self.centre += np.log(p[f"mean_{side}"] / self.moment(1))
        self.stay = p[f"stay_{side}"] / (1 + p[f"stay_{side}"])

    def moment(self, k):
        return PI @ np.exp(k * self.centre + (k * self.sd) ** 2 / 2) @ self.w

    def sf(self, x):
        return stats.lognorm(self.sd, scale=np.exp(self.centre)).sf(x) @ self.w

    def paths(self, terms):
        """The probability of each sequence of levels with the times, by listing them all."""
        move, total = self.stay * np.eye(len(Z)) + (1 - self.stay) * PI, PI * terms[0]
        for term in terms[1:]:
            total = total[..., None] * move * term
        return total


def cell(side, x, step, factor=1.0):
    return side.sf(max(x - step / 2, 0) / factor) - side.sf((x + step / 2) / factor)


@pytest.mark.parametrize("step", [1e-4, 0.2, 1.0])
def test_the_likelihood_is_the_sum_over_all_paths_of_levels(step):
    up, down, x, y = Side("up"), Side("down"), [3, 14, 2], [1, 0 if step > 0.1 else 2, 5]
    data = us.from_cycles(x, y, [0, 1, 0], resolution=step)
    link = np.array(x) ** P["link_down"] / up.moment(P["link_down"])
    expected = up.paths([cell(up, 3, step), up.sf(14), cell(up, 2, step)]).sum()
    expected *= down.paths(
        [cell(down, *each) for each in zip(y, [step] * 3, link, strict=True)]
    ).sum()
    assert Regimes().log_likelihood(P, data).sum() == pytest.approx(np.log(expected), abs=1e-3)


def test_cut_spells_follow_the_equilibrium_law():
    p, up = P | {"link_down": 0}, Side("up")
    log = pd.DataFrame({"start": [1.5], "end": [2.5], "system": "a"})
    data = us.read(log, window=(0, 4), fleet_size=2, resolution=0.001)
    found = np.exp(Regimes().log_likelihood(p, data).values)
    first = up.paths([up.sf(1.5) * 1e-3 / 6, up.sf(1.5)]).sum() * (PI @ cell(Side("down"), 1, 1e-3))
    assert found[0] * found[1] == pytest.approx(first, rel=1e-4)
    assert found[2] == pytest.approx(
        integrate.quad(lambda x: PI @ up.sf(x), 4, np.inf)[0] / 6, 1e-4
    )


def test_simulated_cycles_have_the_likelihoods_frequencies():
    step, paths = 2.0, 200_000
    drawn = Regimes().simulate({k: v for k, v in P.items() if k.endswith("_up")}, 2, paths)
    cells = np.minimum(np.rint(drawn["up"].values / step), 8).astype(int)
    counts, up = np.bincount(cells @ [9, 1], minlength=81), Side("up")
    terms = [cell(up, step * k, step) for k in range(8)] + [up.sf(7.5 * step)]
    expected = [up.paths([a, b]).sum() for a in terms for b in terms]
    assert stats.chisquare(counts, paths * np.array(expected)).pvalue > 1e-3


def test_the_filtered_and_the_smoothed_level():
    up, x = Side("up"), [30.0, 25.0, 1.0]
    joint = up.paths([cell(up, value, 0.1) for value in x])
    joint /= joint.sum()
    record = Record.of(us.from_cycles(x, resolution=0.1)).cycles
    params = columns({k: np.full(20_000, v) for k, v in P.items() if k.endswith("_up")})
    state = Regimes().state(params, record)
    for power in (1, 2):
        found = state["level_law_up"][0] @ state["level_up"][0] ** power
        assert found == pytest.approx(joint.sum((0, 1)) @ Z**power, abs=2e-3)
    means = Regimes().local_means(params, record, np.random.default_rng(0))["up"]
    own = np.exp(up.centre + up.sd**2 / 2) @ up.w
    for cycle, others in enumerate([(1, 2), (0, 2), (0, 1)]):
        error = stats.sem(means[:, cycle])
        assert means[:, cycle].mean() == pytest.approx(joint.sum(others) @ own, abs=4 * error)


def test_excess_and_the_time_left_at_a_random_moment():
    up, params = Side("up"), columns(P)
    excess = [integrate.quad(lambda x: PI @ up.sf(x), x, np.inf)[0] for x in (0, 5)]
    np.testing.assert_allclose(Regimes().excess(params, np.array([0, 5.0]))[0], excess, 1e-6)
    left = Regimes().midway(params, 100_000, np.random.default_rng(0))["up"]
    assert np.mean(left > 5) == pytest.approx(excess[1] / 6, abs=4 * 0.5 / np.sqrt(100_000))


@pytest.mark.parametrize(
    "prior",
    [Prior("Uniform", lower=1.5, upper=2.5), Prior("LogNormal", mu=0.7, sigma=0.4)],
    ids=str,
)
def test_the_posterior_is_whole_whether_or_not_it_is_drawn_in_parts(prior):
    """Against plain importance sampling from the priors, which knows nothing of parts."""
    firm = {k: Prior("LogNormal", mu=np.log(v), sigma=0.05) for k, v in P.items() if "spread" in k}
    firm |= {
        "mean_up": Prior("LogNormal", mu=np.log(6), sigma=0.5),
        "mean_down": prior,
        "link_down": Prior("Uniform", lower=0.3, upper=0.6),
    }
    data = Regimes().simulate(P | {"link_down": 0.45}, 6, resolution=0.01)
    fit = Regimes(firm).fit(data, "importance")
    rng = np.random.default_rng(0)
    drawn = {k: prior.frozen.rvs(100_000, rng) for k, prior in fit.model.priors.items()}
    logs = fit.model.logp(columns(drawn), fit.model.prepare(fit.record)).sum(axis=1)
    weights = special.softmax(logs)
    error = np.sqrt(np.sum(weights**2) + 2 / fit.diagnostics["effective_draws"])
    evidence = special.logsumexp(logs) - np.log(len(logs))
    assert fit.log_marginal_likelihood == pytest.approx(evidence, abs=4 * error)
    for name in ("mean_up", "mean_down", "link_down", "swing_up"):
        draws = fit.posterior[name]
        assert draws.mean() == pytest.approx(
            weights @ drawn[name], abs=4 * error * float(draws.std())
        )


def test_a_step_is_found_and_dated():
    rng = np.random.default_rng(0)
    up, down = rng.exponential(np.repeat([300, 50], 80)), rng.exponential(2, 160)
    ends = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.cumsum(up + down), "h")
    data = us.read(pd.DataFrame({"start": ends - pd.to_timedelta(down, "h"), "end": ends}))
    fit = Regimes().fit(data, "importance")
    now, path, changes = (
        fit.current_availability(0.99),
        fit.availability_path(0.99),
        fit.level_changes(),
    )
    assert now["lower"] < 50 / 52 < now["upper"] and now["estimate"] < 0.975
    assert path["lower"][30] < 300 / 302 < path["upper"][30]
    assert now["estimate"] == path["estimate"][-1]
    assert changes.sizes["change"] == 1 and changes["before"] > changes["after"]
    assert ends[70] < changes["time"].values[0] < ends[90]


def test_a_steady_record_has_no_change():
    model, params = DESIGNS["Renewal"]
    assert (
        not Regimes().fit(model.simulate(params, 200), "importance").level_changes().sizes["change"]
    )


def polled(cycles=200):
    """Repairs that heap at whole hours, and later at multiples of three."""
    rng = np.random.default_rng(0)
    hours = np.where(np.arange(cycles) < cycles // 4, 1, 3) * rng.geometric(0.75, cycles)
    down = np.rint(3600 * hours * rng.lognormal(0, 0.03, cycles))
    return us.from_cycles(np.rint(rng.exponential(5e5, cycles)), down)


def test_heaped_times_give_the_swing_no_narrow_peaks():
    data, swing = polled(), np.geomspace(0.3, 2, 200)
    params = Regimes.defaults | {"mean_down": 9000, "spread_down": 0.4, "swing_down": swing}
    params |= {"tail_share_down": 0.25, "tail_shift_down": 2.5, "tail_width_down": 5.0}
    params = columns({k: v + 0 * swing for k, v in params.items() if k.endswith("_down")})
    scores = Regimes().logp(params, Regimes().prepare(Record.of(data).cycles)).sum(axis=1)
    rises = np.diff(scores) > 0
    assert np.sum(rises[:-1] & ~rises[1:]) <= 2  # the second is where the grid's step doubles


def test_the_interval_on_heaped_times_does_not_hang_on_the_seed():
    with collect_warnings():  # the heaps contradict the model
        found = [Regimes().fit(polled(), "importance", seed).mttr() for seed in range(3)]
    ends = np.array([[own["lower"], own["upper"]] for own in found])
    assert np.ptp(ends, axis=0).max() < np.diff(ends).mean() / 4
