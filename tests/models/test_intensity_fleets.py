"""`Intensity` for a fleet, against plain sums, known truths and the symmetries it must have."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, special, stats

import upstate as us
from benchmarks.calendar_logs import DAY, YEAR, dates, fleet_log, record, under_load
from benchmarks.pooling import by_rates, with_overhauls
from upstate.inference import mixed
from upstate.models import Intensity
from upstate.models.intensity.fleets import quick


def steady(mtbf):
    return lambda hours: 1 / mtbf


@pytest.fixture(scope="module")
def log():
    return fleet_log([steady(m) for m in (60, 200, 250, 300, 400)], YEAR, np.random.default_rng(0))


@pytest.fixture(scope="module")
def fit(log):
    return Intensity().fit(record(log, YEAR), draws=250)


def shares_down(fit):
    return 1 - fit.current_availability(by_system=True)["estimate"].to_series().sort_index()


def test_the_variational_fit_is_near_the_exact_posterior_of_a_small_problem():
    counts = np.array([0.0, 3, 12, 40])[:, None, None]
    known = mixed.Gaussian(np.log([8.0]), np.array([[1e-8]]))
    shares, scales = np.array([0.7, 0.3]), np.array([0.4, 1.2])
    time, none = sparse.csr_array(np.ones((4, 1))), np.zeros((1, 0))
    problem = mixed.Problem(counts, np.ones((1, 1)), time, none, np.zeros(0), known, shares)
    laws = mixed.Gaussian(np.zeros((2, 1)), scales[:, None, None] ** 2)
    found = mixed.first_round(problem, laws)
    for _ in range(30):
        found = mixed.next_round(found, laws)

    grid = np.linspace(-8, 8, 4001)
    joint = stats.poisson.pmf(counts[:, 0], 8 * np.exp(grid))
    joint = joint * (shares[:, None] * stats.norm.pdf(grid, 0, scales[:, None]))[:, None]
    total = joint.sum(axis=(0, 2))
    np.testing.assert_allclose(found.chances, joint.sum(axis=2) / total, atol=0.01)
    exact = joint.sum(axis=0) @ (8 * np.exp(grid)) / total
    np.testing.assert_allclose(found.expected().ravel(), exact, rtol=0.02)


def test_each_systems_level_is_its_own(fit):
    truth = 2 / (2 + np.array([60, 200, 250, 300, 400]))
    each = fit.current_availability(0.99, by_system=True).sortby("system")
    assert np.all((each["lower"] < 1 - truth) & (1 - truth < each["upper"]))
    assert each["upper"][0] < each["lower"][2:].min()
    whole = fit.current_availability()
    assert float(whole["lower"]) < 1 - truth.mean() < float(whole["upper"])
    assert fit.availability_path()["estimate"][-1] == pytest.approx(float(whole["estimate"]))


def test_a_long_forecast_agrees_with_the_present_level(fit):
    ahead = us.forecast(fit.data, YEAR / 4, model=fit, by_system=True)["system_mean"] / (YEAR / 4)
    np.testing.assert_allclose(ahead, fit.levels.share_down.mean(axis=0), rtol=0.08)


def test_the_order_of_rows_and_the_unit_of_time_change_nothing(log, fit):
    shuffled = log.sample(frac=1, random_state=0)
    data = us.read(shuffled, window=(dates(0), dates(YEAR)), time_unit="minutes")
    # A median of 1,000 draws whose logs scatter by 0.2 has an error of 1%.
    np.testing.assert_allclose(shares_down(Intensity().fit(data)), shares_down(fit), rtol=0.04)


def test_a_saved_fit_forecasts_as_before(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = us.load(tmp_path / "fit.nc")
    assert us.forecast(fit.data, 500, model=loaded).identical(us.forecast(fit.data, 500, model=fit))
    assert "spread_short" in repr(loaded) and "own_effect" in loaded.idata.posterior
    with pytest.raises(us.DataError, match="backtest"):
        loaded.predictive_checks()


@pytest.mark.slow
def test_machines_with_many_faults_are_not_charged_with_many_overhauls():
    found = np.mean([with_overhauls("Overhauls alike", seed) for seed in range(3)], axis=0)
    # The fleet's 50 overhauls fix their rate to 14% in each fleet, and so to 8% over three.
    assert found[0] == pytest.approx(1, abs=0.2) and found[1] > 0.92


@pytest.mark.slow
def test_the_levels_cover_and_luck_names_no_bad_actor():
    covers, named, *_ = np.mean([by_rates("Plain", k) for k in range(6)], axis=0)
    # Six fleets of 40 give a standard error of about 0.017.
    assert 0.9 < covers < 0.995 and named <= 0.2
    assert not any(by_rates("Alike, with long tails and bursts", k)[1] for k in range(2))


def test_a_system_that_is_slow_to_mend_is_told_from_one_that_fails_often():
    rng = np.random.default_rng(0)
    log = fleet_log([steady(40), *[steady(200)] * 8], YEAR, rng)
    slow = fleet_log([steady(200)], YEAR, rng, repair=10).assign(system="slow")
    data = record(pd.concat([log, slow]), YEAR)
    reasons = us.validation.compare(data, [], replicates=0).systems["reason"].to_series()
    assert reasons["m0"].startswith("fails often") and "slow" not in reasons["m0"]
    assert "slow to mend" in reasons["slow"] and "often" not in reasons["slow"]


def test_each_system_keeps_to_its_own_timetable():
    rng, rows = np.random.default_rng(0), []
    for k in range(6):
        start = (10 + 15 * k + 100 * np.arange(10) + rng.normal(0, 1, 10)) * DAY
        end = start + 5 * DAY * rng.lognormal(0, 0.1, 10)
        rows.append(pd.DataFrame({"system": f"m{k}", "start": dates(start), "end": dates(end)}))
    log = pd.concat([*rows, fleet_log([steady(2000)] * 6, 1000 * DAY, rng)])
    ahead = us.forecast(record(log, 1000 * DAY), "34 days", by_system=True)
    days = ahead["system_estimate"].sortby("system").values / DAY
    np.testing.assert_allclose(days, [5, 5, 0, 0, 0, 0], atol=0.6)
    assert "On 6 systems, stops come regularly" in ahead.attrs["assumes"]

    roster = {f"m{k}": (None, None) for k in range(6)} | {"new": (dates(990 * DAY), None)}
    fit = Intensity().fit(record(log, 1000 * DAY, roster=roster))
    level = fit.current_availability(by_system=True)["estimate"].sel(system="new")
    assert level == pytest.approx(0.95, abs=0.005)
    for days in (20, 300):
        lost = us.forecast(fit.data, days * DAY, system="new", model=fit)["downtime"]
        assert lost.mean() / (days * DAY) == pytest.approx(0.05, rel=0.2)


def test_a_yearly_overhaul_is_not_drawn_toward_the_others_weekly_windows():
    rng, rows = np.random.default_rng(0), []
    timetables = {f"m{k}": (7 * DAY, 2.0) for k in range(8)} | {"m8": (YEAR, 30 * DAY)}
    for name, (every, length) in timetables.items():
        start = np.arange(0.3 * every, 6 * YEAR, every)
        end = start + length * rng.lognormal(0, 0.1, len(start))
        rows.append(pd.DataFrame({"system": name, "start": dates(start), "end": dates(end)}))
    log = pd.concat([*rows, fleet_log([steady(2000)] * 9, 6 * YEAR, rng)])
    drawn = Intensity().fit(record(log, 6 * YEAR)).posterior["stop_length"]
    assert drawn.sel(stopping_system="m8").median() == pytest.approx(30 * DAY, rel=0.15)


@pytest.mark.parametrize("seed", [2, 3, 4])
def test_the_outages_that_end_a_table_of_durations_are_no_shared_burst(seed):
    model = us.models.Renewal(up="exponential", down="exponential")
    data = model.simulate({"mean_up": 10, "mean_down": 2}, 15, systems=10, seed=seed)
    seen = data["up"].sum() / (data["up"] + data["down"]).sum()
    now = Intensity().fit(data).current_availability()
    assert now["estimate"] == pytest.approx(float(seen), abs=0.015)


def test_a_quick_fit_that_has_not_settled_says_so(fit, monkeypatch):
    monkeypatch.setattr(quick, "_MOST_ROUNDS", 1)
    with pytest.warns(us.ConvergenceWarning, match="did not settle"):
        Intensity().fit(fit.data)


def test_the_graph_has_the_likelihood_of_the_stated_model():
    import pymc as pm

    log, roster = under_load(3, 3, 4, np.random.default_rng(0), mtbf=150)
    span = 120 * DAY
    data = record(log[log["end"] < dates(span)], span, roster=roster, keep="load")
    own = np.array([0.5, -0.2, 0.0])
    still = dict.fromkeys(("swing", "trend", "burst", "own_swing", "own_burst"), 0.0)

    def starts(mean_up, effect):
        given = still | {"mean_up": mean_up, "effect_load": effect, "mix": 0.0, "own_effect": own}
        with pm.Model() as model:
            Intensity().to_pymc(data, **given)
        (term,) = model.replace_rvs_by_values([model["starts"]])
        compiled = model.compile_fn(term, inputs=model.value_vars, on_unused_input="ignore")
        return float(compiled(model.initial_point()))

    def plain(mean_up, effect):
        hours = dates(np.arange(0, span, 0.05))
        total, centre = 0, Intensity().streams(data)[""].design.coding.terms[0][3]
        for name, lasting in zip(pd.unique(data["system"].values), own, strict=True):
            rows, plan = log[log["system"] == name], roster[roster["system"] == name]
            rows = rows[rows["end"] < dates(span)]

            def log_rate(times, plan=plan, lasting=lasting):
                load = plan["load"].to_numpy()[plan["start"].searchsorted(times, "right") - 1]
                return lasting + effect * (load - centre) - np.log(mean_up)

            up = rows["start"].searchsorted(hours) == rows["end"].searchsorted(hours)
            total += log_rate(rows["start"]).sum() - 0.05 * np.exp(log_rate(hours[up])).sum()
        return total

    change = starts(80.0, 1.0) - starts(150.0, 0.2)
    assert change == pytest.approx(plain(80.0, 1.0) - plain(150.0, 0.2), abs=0.05)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::upstate.ConvergenceWarning")
def test_the_quick_fit_agrees_with_nuts_on_the_graph(log, fit):
    exact = Intensity().fit(fit.data, "nuts", draws=300, chains=2, tune=300, progressbar=False)
    quick, slow = (special.logit(one.levels.share_down) for one in (fit, exact))
    # 600 correlated draws fix a mean to about a tenth of a standard deviation.
    assert np.all(np.abs(quick.mean(axis=0) - slow.mean(axis=0)) < 0.35 * slow.std(axis=0))
    np.testing.assert_allclose(quick.std(axis=0), slow.std(axis=0), rtol=0.25)
