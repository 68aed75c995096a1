import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import integrate, stats

import upstate as us
from benchmarks.calendar_logs import DAY, YEAR, dates, in_summer, outages, record, under_load
from benchmarks.intensity import ranks_on_one_record
from upstate import compat
from upstate.inference.laplace import Laplace, Observations
from upstate.models import Intensity, Prior
from upstate.models.intensity import measures, nuts
from upstate.models.intensity.rates import Rates
from upstate.models.intensity.simulation import Simulator

STILL = {"swing": 0, "burst": 0, "trend": 0, "relapse_soon": 0, "relapse_later": 0}


@pytest.fixture(scope="module")
def fit():
    return Intensity().fit(us.example("drifting"))


@pytest.fixture(scope="module")
def busy():
    """A record with a season, a load, a monthly stop and an outage that is still open."""
    rng, span = np.random.default_rng(3), 400 * DAY
    log = outages(in_summer(1 / 60, 1 / 200), span - 50, rng, repair=3, shape=0.6)
    stop = 30 * DAY * (np.delete(np.arange(1, 14), 5) + rng.normal(0, 0.02, 12))
    stops = pd.DataFrame({"start": dates(stop), "end": dates(stop + rng.uniform(60, 80, 12))})
    log = pd.concat([log, stops, pd.DataFrame({"start": dates([span - 4]), "end": pd.NaT})])
    edges = np.arange(11) * 41 * DAY
    roster = {"start": dates(edges[:-1]), "end": dates(edges[1:]), "load": rng.random(10)}
    roster = pd.DataFrame(roster).assign(system="a")
    return record(log.assign(system="a"), span, roster=roster, keep=["load"]), roster


def from_priors(data, size=1, seed=0, **given):
    stream = Intensity().streams(data)[""]
    priors = Intensity().priors_for(data)
    return Simulator.from_priors(stream, priors, given, size, np.random.default_rng(seed))


def plain_log_likelihood(data, roster, stream, p):
    """The model as the manual states it, added up minute by minute."""
    begin = data["start"].values - data["start"].values[0] + data["up"].values
    length, span = data["down"].values, 400 * DAY
    design, cells = stream.design, stream.design.cells
    edges = span * (1 - (np.arange(40, -1, -1) / 40) ** 2)
    short, long = design.kind_shares
    evened = 1 / (1 + np.diff(edges) / span / 0.02)
    level = p["level"] - np.diff(edges) @ p["level"] / span
    by_step = level + p["drift"] + p["bursts"] - p["burst"] ** 2 * evened[:, None] / 2
    by_step += np.log([short, long]) - np.log(p["mean_up"]) + p["mix"] * np.array([-long, short])

    def rates(t):
        age = t - np.append(-np.inf, begin + length)[np.searchsorted(begin + length, t)]
        soon, later = design.relapse_ages
        log = np.select([age < soon, age < later], [p["relapse_soon"], p["relapse_later"]], 0)
        load = roster["load"].to_numpy()[(t // (41 * DAY)).astype(int)]
        log = log + p["effect_load"] * (load - design.coding.terms[0][3])
        season = p["year"][dates(t).month - 1]
        return np.exp(by_step[np.searchsorted(edges, t) - 1] + season + log[:, None])

    minutes = (np.arange(span * 60) + 0.5) / 60
    is_up = np.searchsorted(begin, minutes) == np.searchsorted(begin + length, minutes)
    total = -rates(minutes[is_up]).sum() / 60
    laws = [stats.uniform(a, b - a) for a, b in zip(cells.edges, cells.edges[1:], strict=False)]
    laws.append(stats.expon(cells.edges[-1], p["tail"]))
    for k in np.setdiff1d(np.arange(len(begin)), design.stops):
        chance = [(law.sf if k == len(begin) - 1 else law.pdf)(np.log(length[k])) for law in laws]
        total += np.log(np.sum(rates(begin[[k]])[0, cells.kind] * p["length_share"] * chance))
    gaps = np.diff(begin[design.stops])
    turns = np.rint(gaps / (30 * DAY))
    total += stats.geom.logpmf(turns, 1 - p["stop_skip"]).sum()
    total += stats.norm.logpdf(np.log(gaps / turns / p["stop_interval"]), 0, p["stop_jitter"]).sum()
    stopped = np.log(length[design.stops] / p["stop_length"])
    return total + stats.norm.logpdf(stopped, 0, p["stop_spread"]).sum()


def log_likelihood(stream, draws):
    parts = stream.log_likelihood_of_lengths(draws) + (
        stream.stops.log_likelihood(draws) if stream.stops else 0
    )
    return parts + stream.log_likelihood_by_step(draws).sum(axis=-1)


def test_the_likelihood_is_that_of_the_stated_model(busy):
    simulator = Intensity().fit(busy[0], draws=10).simulators[""]
    stream = simulator.stream
    assert len(stream.design.stops) == 12 and stream.stops.missed == 1
    assert stream.tally.open_outage.age == pytest.approx(4) and stream.effects == ["effect_load"]
    for k, found in enumerate(log_likelihood(stream, simulator.draws)[:2]):
        draw = {name: values[k] for name, values in simulator.draws.items()}
        assert found == pytest.approx(plain_log_likelihood(*busy, stream, draw), abs=0.03)


def test_nuts_has_the_same_likelihood_and_its_gradient(busy):
    stream, priors = Intensity().streams(busy[0])[""], Intensity().priors_for(busy[0])
    rng, cells = np.random.default_rng(0), stream.design.cells
    shares, tail = cells.draw_shares(stream.tally.by_cell[None], rng), np.array([0.5])
    lasting = ((shares * cells.outlasting(4, tail)) @ cells.of_kind)[0]
    rates = Rates(stream, priors, stream.design.kind_shares)
    density, gaps = nuts.Density(rates, priors, lasting), []
    for point in (density.start(rng) for _ in range(2)):
        way = rng.standard_normal(len(point)) * 1e-6
        change = density(point + way)[0] - density(point - way)[0]
        assert change == pytest.approx(2 * density(point)[1] @ way, rel=1e-3)
        # The density is the likelihood, times the prior, times the change of variables.
        scores, normals = point[: density.ends[0]], density.expand(point)[density.ends[0] :]
        parts = np.split(density.expand(point)[None], [len(rates.means), len(scores)], axis=1)
        draws = rates.values(*parts) | {"length_share": shares, "tail": tail}
        moved = [density.expand(point + step) for step in np.eye(len(point))[len(scores) :]]
        jacobian = np.linalg.slogdet(np.array(moved)[:, len(scores) :] - normals)[1]
        plain = (
            stream.log_likelihood_by_step(draws).sum() - (scores @ scores + normals @ normals) / 2
        )
        gaps.append(density(point)[0] - plain - jacobian)
    np.testing.assert_allclose(gaps, 0, atol=1e-6)


def test_laplace_is_corrected_toward_the_exact_integral():
    def moment(power):
        def density(x):
            return x**power * np.exp(2 * x - np.exp(x)) * stats.norm.pdf(x)

        return integrate.quad(density, -12, 6)[0]

    seen = Observations(np.array([2.0]), np.zeros(1), np.zeros(0))
    found = Laplace.fit(seen, np.zeros(1), np.eye(1), np.array([0.44]))
    assert found.log_evidence == pytest.approx(np.log(moment(0)), abs=0.003)
    mean = found.condition(np.eye(1), 10, np.random.default_rng(0)).mean()
    assert mean == pytest.approx(moment(1) / moment(0), abs=0.01) != found.mode[0]


@pytest.mark.slow
def test_ranks_are_even_on_its_own_records():
    like, count = us.example("drifting").isel(cycle=slice(80)), 80
    ranks = pd.DataFrame([ranks_on_one_record(like, seed) for seed in range(count)])
    for name in ranks:
        assert stats.kstest(ranks[name], "uniform").pvalue > 0.001 / ranks.shape[1], name


def test_availability_at_a_level_is_what_the_simulator_gives_there(busy):
    given = STILL | {"relapse_soon": 2, "relapse_later": 0.7, "season_year": 0, "effect_load": 0}
    given |= {"mean_up": 100, "mix": 0, "tail": 0.3, "stop_interval": 720, "stop_length": 20}
    simulator = from_priors(busy[0], 400, **given, stop_jitter=0.1, stop_skip=0.2, stop_spread=0.3)
    now = simulator.stream.history.calendar.now
    rng, times = np.random.default_rng(0), now + np.array([0, YEAR, 6 * YEAR])
    share = simulator.ahead(times, 400, rng)[0][:, 1] / (5 * YEAR)
    gap = share - 1 / (1 + np.exp(measures.log_odds_up(simulator)[-1]))
    # A stop is also followed by a relapse, which the formula leaves out.
    assert gap.mean() == pytest.approx(0, abs=0.03 * share.mean())


def test_the_level_goes_on_as_the_process_that_was_fitted():
    data = us.example("drifting")
    simulator = from_priors(data, 20_000, mean_up=1, mix=0, swing=1, burst=0.7, trend=0)
    table, edges = simulator.stream.predictors(simulator.draws), np.array([-1 / 1600, 0, 0.2, 0.3])
    ahead = simulator.log_rates_ahead(table, edges, 20_000, np.random.default_rng(1))
    change = ahead[:, 1, 0] - table[:, 39, 0]
    evened = 1 / (1 + np.array([1 / 1600, 0.1]) / 0.02)
    variance = 2 * (1 - np.exp(-0.2503)) + 0.49 * evened.sum()
    assert change.var() == pytest.approx(variance, rel=4 * np.sqrt(2 / 20_000))
    assert change.mean() == pytest.approx(
        -0.245 * np.diff(evened)[0], abs=4 * np.sqrt(variance / 20_000)
    )


def test_it_dates_a_change_and_ends_at_the_present_level(fit):
    path, now = fit.availability_path(), fit.current_availability()
    assert path["estimate"][-1] == now["estimate"] == fit.posterior["availability"].median()
    assert fit.current_availability(by_system=True)["upper"].values.tolist() == [now["upper"]]
    assert now["lower"] < 0.96 < now["upper"] < path["estimate"][5]
    assert (path["begin"][1:].values == path["end"][:-1].values).all()
    change = fit.level_changes().isel(change=-1)
    assert change["earliest"] < change["time"] < change["latest"] and change["after"] < 0.97


def test_neither_the_seed_nor_the_unit_moves_it(fit):
    data = fit.data
    hours, days = (us.from_cycles(data["up"] / k, data["down"] / k) for k in (1, 24))
    found = [Intensity().fit(one, seed=k) for k, one in enumerate([hours, hours, days])]
    down = [1 - float(one.current_availability()["estimate"]) for one in found]
    assert np.ptp(down) < np.mean(down) / 20


def test_a_covariate_has_its_effect_and_the_roster_gives_its_future():
    log, roster = under_load(3, 1, 40, np.random.default_rng(0), mtbf=100)
    for load in (0, 1):
        roster.loc[39, "load"] = load
        data = record(log[log["start"] < dates(39 * 720)], 39 * 720, roster=roster, keep=["load"])
        fit = Intensity(covariates=["load"]).fit(data)
        effect = fit.posterior["effect_load"]
        assert float(effect.mean()) == pytest.approx(np.log(3), abs=3 * float(effect.std()))
        ahead = us.forecast(data, "30 days", model=fit)
        assert ahead["outages"].mean() == pytest.approx(720 / (2 + 100 / 3**load), rel=0.25)
    assert "one unit more of load multiplies" in ahead.attrs["assumes"]


def test_it_follows_the_day_and_the_week_only_where_the_record_shows_them():
    def rate(t):
        return np.where(dates(t).day_of_week < 5, 1, 0.1) * np.where(dates(t).hour < 12, 0.02, 0.2)

    rng = np.random.default_rng(0)
    data = record(outages(rate, 147 * DAY, rng, repair=0.1), 147 * DAY)  # it ends on a Tuesday
    halves = us.forecast(data, "7 days", by="12 hours")["downtime_by_group"].mean("sample")
    assert halves[1] > 4 * halves[0] and halves[1] > 4 * halves[7]
    plain = record(outages(lambda t: 0.1, 147 * DAY, rng, repair=0.1), 147 * DAY)
    assert not [name for name in Intensity().priors_for(plain) if "season" in name]


def test_a_maintenance_window_is_found_among_other_outages_and_chance_is_not():
    rng, start = np.random.default_rng(0), 74 + 168.0 * np.arange(52)
    window = pd.DataFrame({"start": dates(start), "end": dates(start + rng.uniform(1, 2, 52))})
    data = record(pd.concat([outages(lambda t: 1 / 50, YEAR, rng), window]), YEAR)
    assert 48 <= len(Intensity().streams(data)[""].design.stops) <= 52
    plain = (us.from_cycles(rng.exponential(99, 60), rng.lognormal(0, 1, 60)) for _ in range(100))
    assert sum(len(Intensity().streams(one)[""].design.stops) > 0 for one in plain) <= 4


def test_a_prior_can_be_replaced(fit):
    firm = Intensity(
        {"swing": "95% between 0.01 and 0.02", "mean_up": "95% between 9 and 9.1 days"}
    )
    posterior = firm.fit(fit.data).posterior
    assert 0.01 < posterior["swing"].median() < 0.03 and 216 < posterior["mean_up"].median() < 218.4
    assert list(Intensity().priors_for(fit.data)) == list(fit.model.priors)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::upstate.ConvergenceWarning")
def test_a_prior_that_is_not_normal_brings_nuts_which_agrees(fit):
    model = Intensity({"mix": Prior("StudentT", nu=5, mu=0, sigma=2)})
    other = model.fit(fit.data, draws=300, chains=2, tune=200, progressbar=False)
    assert other.diagnostics["sampler"] == "nuts" and other.diagnostics["r_hat"] < 1.05
    for name, draws in other.scalars.items():
        share = float((draws < fit.posterior[name].median()).mean())
        assert abs(share - 0.5) < 2 / np.sqrt(other.diagnostics["effective_draws"]), name


@pytest.mark.slow
def test_pymc_has_the_same_model_and_its_draws_forecast(busy):
    pm, (data, _) = compat.load("pymc"), busy
    with pm.Model() as built:
        Intensity().to_pymc(data, swing=0.1 + pm.Exponential("mine", 2), tail=0.4)
    stream = Intensity().streams(data)[""]
    names, rng = list(stream.dims("")), np.random.default_rng(0)
    outputs = built.replace_rvs_by_values([*(built[name] for name in names), *built.potentials])
    compiled = built.compile_fn(outputs, inputs=built.value_vars, mode="FAST_COMPILE")
    points = [
        {name: x + rng.normal(0, 0.3, x.shape) for name, x in built.initial_point().items()}
        for _ in range(20)
    ]
    columns = list(map(np.array, zip(*map(compiled, points), strict=True)))
    draws = dict(zip(names, columns, strict=False))
    potentials = sum(part.reshape(20, -1).sum(axis=1) for part in columns[len(names) :])
    np.testing.assert_allclose(potentials, log_likelihood(stream, draws))
    np.testing.assert_allclose(draws["length_share"] @ stream.design.cells.of_kind, 1)
    assert (draws["swing"] > 0.1).all() and (draws["tail"] == 0.4).all()
    variables = {k: (("chain", "draw", *stream.dims("")[k]), v[None]) for k, v in draws.items()}
    trace = compat.to_arviz({"posterior": xr.Dataset(variables, stream.coords(""))})
    with pytest.warns(us.ConvergenceWarning):
        fit = Intensity().from_pymc(data, trace)
    assert us.forecast(data, "30 days", model=fit)["downtime"].min() > 0
    with pytest.raises(us.DataError, match="not of this model and record"):
        Intensity().from_pymc(us.example("drifting"), trace)


def test_a_saved_fit_forecasts_the_same(busy, tmp_path):
    fit = Intensity({"trend": "95% between 0.1 and 1"}).fit(busy[0], draws=50)
    fit.save(tmp_path / "fit.nc")
    again = us.load(tmp_path / "fit.nc")
    assert again.model.priors == fit.model.priors and again.posterior.equals(fit.posterior)
    one, other = (us.forecast(own.data, "20 days", model=own) for own in (fit, again))
    assert one["downtime"].equals(other["downtime"]) and "Intensity fitted" in repr(again)


def test_arviz_gets_a_likelihood_for_each_step(fit):
    scores, seen = (fit.idata[k]["outages"] for k in ("log_likelihood", "observed_data"))
    assert scores.dims == ("chain", "draw", "step") and np.isfinite(scores).all()
    assert seen.sum() == (fit.data["down"] > 0).sum()


def test_it_simulates_what_it_is_told_and_its_checks_can_fail(fit):
    data = Intensity().simulate(STILL | {"mean_up": 100, "mean_down": 2}, 2000)
    assert float(data["up"].mean()) == pytest.approx(100, rel=4 / np.sqrt(2000))
    assert float(data["down"].mean()) == pytest.approx(2, rel=4 * np.sqrt(2 / 2000))
    assert not Intensity().fit(fit.simulate()).predictive_checks(200)["rejected"].any()
    alternating = us.from_cycles(data["up"][:300], np.tile([1.0, 9.0], 150))
    checks = Intensity().fit(alternating).predictive_checks(200)
    assert checks["rejected"].sel(statistic="autocorrelation_down")


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda data: Intensity({"sway": "95% between 1 and 2"}), "no parameter 'sway'"),
        (lambda data: Intensity({"swing": "95% between 1 and 2 hours"}), "not a time"),
        (lambda data: Intensity({"stop_length": stats.gamma(2)}), "must be lognormal"),
        (lambda data: Intensity(covariates=["load"]).fit(data), "no covariate 'load'"),
        (lambda data: Intensity().fit(data, "gibbs"), "sampler"),
        (lambda data: Intensity().simulate({"mean_up": 1}), "mean_down"),
        (lambda data: Intensity().simulate({"swing": -1}, like=data), "swing lies between"),
        (
            lambda data: Intensity().simulate(
                like=us.from_cycles([1] * 6, [1] * 6, system=[1, 2] * 3)
            ),
            "one system",
        ),
    ],
)
def test_refusals(fit, act, message):
    with pytest.raises(us.DataError, match=message):
        act(fit.data)
