import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import upstate as us
from benchmarks.calendar_logs import DAY, YEAR, dates, fleet_log, record, under_load
from upstate.data.record import Record
from upstate.models import Fleet
from upstate.models.base.protocol import cycles_for
from upstate.models.fits import fitting

SPAN = 24 * 30 * DAY
LOG = pd.DataFrame({"system": ["a", "a", "b"], "start": [8, 25, 20], "end": [12, 26, 23]})
ROSTER = pd.DataFrame(
    {"system": list("aaabb"), "start": [0, 10, 20, 0, 20], "end": [10, 20, 30, 20, 30]}
).assign(load=[1, 2, 1, 2, 3], crew=list("xyxyz"))


def small(roster=ROSTER, **options):
    return us.read(LOG, window=(0, 30), roster=roster, keep=["load", "crew"], **options)


@pytest.mark.parametrize(("by", "groups"), [("load", "123"), ("crew", "xyz")])
@pytest.mark.filterwarnings("ignore::upstate.SparseDataWarning")
def test_time_is_split_where_the_value_changes(by, groups, tmp_path):
    small(ROSTER.sample(frac=1, random_state=0)).to_netcdf(tmp_path / "saved.nc")
    data = us.read(tmp_path / "saved.nc")
    found = us.estimators.breakdown(data, by).sel(group=list(groups))
    assert found.attrs["measure"] == "availability"
    assert found["observed"].values.tolist() == [20, 30, 10]
    assert found["downtime"].values.tolist() == [3, 2, 3]
    assert found["outages"].values.tolist() == [2, 0, 1]
    later = us.estimators.breakdown(data.isel(cycle=[1, 2]), by).sel(group=list(groups[:2]))
    assert later["observed"].values.tolist() == [10, 8]


def test_a_value_that_was_changed_by_hand_is_not_overruled_by_the_roster():
    data = small()
    with pytest.warns(us.UpstateWarning) as raised:
        found = us.estimators.breakdown(data.assign_coords(load=data["load"] * 10), "load")
    assert any("no longer matches the roster" in str(warning.message) for warning in raised)
    assert set(found["group"].values) == {"10", "30"}


def test_doubtful_rosters():
    with pytest.raises(us.DataError, match=r"roster: Row .*column 'load'.*both cover"):
        small(ROSTER.assign(end=[15, 20, 30, 20, 30]))
    with pytest.warns(us.RecordWarning, match="blank in 1 of"):
        small(ROSTER.assign(load=[1, None, 3, 2, 3]))
    with pytest.warns(us.RecordWarning, match="several values .* no dates"):
        small(ROSTER[["system", "load", "crew"]])
    assert small(ROSTER.drop(columns="end"))["load"].equals(small()["load"])
    total = pd.DataFrame({"system": ["Total"], "load": [9]})
    assert set(small(pd.concat([ROSTER, total]))["system"].values) == {"a", "b"}
    log, roster = under_load(1, 2, 6, np.random.default_rng(0))
    with pytest.warns(us.RecordWarning, match="end a day before the next"):
        record(log[:1], 180 * DAY, roster=roster.assign(end=roster["end"] - pd.Timedelta(days=1)))


def test_failure_times_get_the_mean_over_each_gap():
    failures = pd.DataFrame({"system": ["a", "a", "b"], "failure_time": [5, 25, 30]})
    data = us.read(failures, failure_time="failure_time", roster=ROSTER, keep=["load", "crew"])
    assert data["load"].values[:2].tolist() == [1, 1.5] and data["load"][3] == pytest.approx(7 / 3)
    assert data["crew"][3] == "y"


def test_the_likelihood_is_that_of_an_age_that_runs_at_the_pace_of_the_load():
    data = us.read(LOG, window=(0, 30), roster=ROSTER, keep="load", resolution=1e-6)
    record_ = cycles_for(Fleet(covariates="load"), Record.of(data))
    model = Fleet(covariates="load").for_record(record_, True)
    params = {"mean_up": 9, "shape_up": 1.7, "between_up": 0, "effect_load_up": -0.6}
    logp = model.logp({k: np.full((1, 1), v) for k, v in params.items()}, model.prepare(record_))
    centre, law = model.coding.terms[0][3], stats.weibull_min(1.7)

    def pace(t):
        return law.mean() * np.exp(0.6 * ((2 if 10 <= t < 20 else 1) - centre)) / 9

    age = integrate.quad(pace, 12, 25, points=[20])[0]
    assert logp[0, 1] == pytest.approx(np.log(law.pdf(age) * pace(25) * 1e-6), abs=1e-6)


@pytest.mark.parametrize("factor", [1, 3])
@pytest.mark.slow
def test_the_effect_of_a_load_that_changes(factor):
    log, roster = under_load(factor, 20, 24, np.random.default_rng(0))
    data = record(log, SPAN, roster=roster, keep="load")
    fit = Fleet(covariates="load").fit(data, "importance", draws=200)
    assert fit.worst_systems()["chance_double"].max() < 0.5  # whatever its load is at the end
    effects = fit.covariate_effects(0.999)
    for spell, truth in (("up", 1 / factor), ("down", 1)):
        own = effects.sel(covariate="load", spell=spell)
        assert truth / 1.9 < own["lower"] < truth < own["upper"] < truth * 1.9


def test_pymc_has_the_same_likelihood():
    data = us.read(LOG, window=(0, 30), roster=ROSTER, keep="load", resolution=1e-6)
    built = Fleet(covariates="load", down="weibull").to_pymc(data)
    model = fitting.for_data(Fleet(covariates="load", down="weibull"), data)
    prepared = model.prepare(cycles_for(model, Record.of(data)))
    params = {
        "mean_up": 9,
        "shape_up": 1.7,
        "mean_down": 2,
        "shape_down": 1,
        "effect_load_down": 0.2,
    }
    params |= {"effect_load_up": -0.6, "between_up": 1e-9, "between_down": 1e-9}
    point = {"offset_up": np.zeros(2), "offset_down": np.zeros(2)}
    for name, value in params.items():
        point |= {name: value} if name.startswith("effect") else {f"{name}_log__": np.log(value)}
    logp = built.compile_logp(built.observed_RVs + built.potentials, mode="FAST_COMPILE")(point)
    expected = model.logp({k: np.full((1, 1), v) for k, v in params.items()}, prepared).sum()
    assert logp == pytest.approx(expected, abs=1e-5)


@pytest.mark.slow
def test_a_value_known_only_at_failures_has_no_effect_on_up_times():
    rng = np.random.default_rng(0)
    log = fleet_log([lambda t: 1 / 900] * 8, YEAR, rng)
    log["parts"] = rng.integers(3, size=len(log))
    log["end"] = log["start"] + (
        dates(3.0 ** log["parts"] * rng.gamma(9, 1 / 9, len(log))) - dates(0)
    )
    result = us.validation.compare(
        record(log, YEAR, keep="parts"), [Fleet(covariates="parts")], replicates=0
    )
    effects = result.effects["estimate"].sel(covariate="parts")
    assert np.isnan(effects.sel(spell="up")) and effects.sel(spell="down") == pytest.approx(3, 0.2)
    said = result.verdict["fleet"]
    assert "known only at failures" in said and "mean up time" not in said
    with pytest.warns(us.RecordWarning, match="known only at failures"):
        result.fits["Fleet"].covariate_effects()
