import joblib
import numpy as np
import pandas as pd
import pytest

import upstate as us
from benchmarks.calendar_logs import DAY, YEAR, dates, fleet_log, record
from benchmarks.calendar_logs import under_load as loaded
from upstate.data.record import Record
from upstate.models import Renewal
from upstate.validation.comparison import fitted_models, screening

SPAN, QUARTER = 2 * YEAR, 90 * DAY
pytestmark = pytest.mark.filterwarnings("ignore::upstate.DependenceWarning")


def steady(mtbf):
    return lambda hours: 1 / mtbf


def hours_down(log):
    return (log["end"] - log["start"]).sum() / pd.Timedelta(hours=1)


def test_retired_machines_are_left_out_and_marked():
    rates = [lambda t: (t < SPAN - 8 * DAY) / 40] * 4 + [steady(1200)] * 20
    log = fleet_log(rates, SPAN, np.random.default_rng(0))
    roster = {f"m{k}": (None, dates(SPAN - 7 * DAY) if k < 4 else None) for k in range(24)}
    result = us.validation.compare(
        record(log, SPAN, roster=roster), ["Renewal"], period="90 days", replicates=0
    )
    # The others have had about 290 outages, which fix their downtime to 8%.
    assert result.forecast["downtime"].mean() == pytest.approx(20 * QUARTER / 600, rel=0.25)
    assert "leaves out 4 retired systems: m0, m1, m2 and m3" in result.forecast.attrs["assumes"]
    retired = result.systems["retired"].to_series()
    assert sorted(retired.index[retired]) == ["m0", "m1", "m2", "m3"]
    assert not result.findings["fleet"]["bad_actors"]
    assert "no clear bad actor" in result.verdict["fleet"] and "retired" in result.verdict["fleet"]
    assert result.findings["fleet"]["retired_bad_actors"].count("m0") == 1


def test_a_burst_is_one_machines_alone_and_the_parts_add_up():
    rates = [lambda t: np.where(t > SPAN - 60 * DAY, 1 / 5, 1 / 1000), *[steady(1000)] * 19]
    data = record(fleet_log(rates, SPAN, np.random.default_rng(0)), SPAN)
    total = us.forecast(data, "90 days", by_system=True)
    assert (total["system_upper"] <= total["upper"].sel(measure="downtime")).all()
    assert total["system_mean"].sum() == pytest.approx(float(total["downtime"].mean()))
    healthy = total["system_mean"].drop_sel(system="m0")
    assert healthy.median() == pytest.approx(QUARTER / 500, rel=0.3) and healthy.max() < 8
    assert total["system_estimate"].sel(system="m0") > 200


def test_each_draw_of_the_total_is_the_sum_of_the_systems():
    data = record(fleet_log([steady(300)] * 3, SPAN, np.random.default_rng(0)), SPAN)
    parts = sum(us.forecast(data, "30 days", system=f"m{k}")["downtime"] for k in range(3))
    np.testing.assert_allclose(parts, us.forecast(data, "30 days")["downtime"])


def test_a_fleets_forecast_does_not_depend_on_the_number_of_cores(monkeypatch):
    data, found = record(fleet_log([steady(300)] * 8, SPAN, np.random.default_rng(0)), SPAN), []
    for cores in (1, 3):
        monkeypatch.setattr(joblib, "cpu_count", lambda cores=cores: cores)
        found.append(us.forecast(data, "30 days", by_system=True))
    assert found[0].identical(found[1])


@pytest.mark.slow
def test_a_fleets_budget_and_test_say_whose_time_they_count():
    data = record(fleet_log([steady(300)] * 3, SPAN, np.random.default_rng(0)), SPAN)
    said = us.validation.compare(data, [], target=0.95, replicates=0).verdict
    assert "summed over 3 systems" in said["budget"] and "for one system" in said["plan"]


@pytest.mark.slow
def test_stops_that_hit_many_at_once_widen_the_total():
    rng = np.random.default_rng(0)
    own, moments = fleet_log([steady(1000)] * 30, SPAN, rng), rng.uniform(0, SPAN - 9, (30, 12))

    def spread(start):
        stops = {"start": dates(start.ravel()), "end": dates(start.ravel() + 2)}
        stops = pd.DataFrame(stops | {"system": np.repeat([f"m{k}" for k in range(30)], 12)})
        return width(us.forecast(record(pd.concat([own, stops]), SPAN), QUARTER)["downtime"])

    def width(draws):
        return np.ptp(np.quantile(draws, [0.05, 0.95]))

    truth = rng.gamma(rng.poisson(30 * QUARTER / 1000, 10_000), 2)
    truth += 60 * rng.poisson(12 * QUARTER / SPAN, 10_000)
    assert 0.8 < spread(moments[[0] * 30]) / width(truth) < 1.5
    assert spread(moments) < width(truth) / 2


def test_systems_count_for_their_part_of_the_period():
    log = fleet_log([steady(100)] * 6, SPAN, np.random.default_rng(0))
    roster = {f"m{k}": (None, None) for k in range(6)}
    roster |= {"m0": (None, dates(SPAN + QUARTER / 5)), "new": (dates(SPAN + QUARTER / 2), None)}
    data = record(log, SPAN, roster=roster)
    found = us.forecast(data, QUARTER, by_system=True)
    usual = hours_down(log) / 6 * QUARTER / SPAN
    assert found["system_mean"].sel(system="m0") == pytest.approx(usual / 5, rel=0.2)
    assert found["system_mean"].sel(system="new") == pytest.approx(usual / 2, rel=0.2)
    down, available = (found["estimate"].sel(measure=k) for k in ("downtime", "availability"))
    assert available == pytest.approx(1 - float(down) / (5.7 * QUARTER))
    assert "2 systems will be in service for only part" in found.attrs["assumes"]
    one = data.isel(cycle=data["system"].values == "m1")
    assert us.forecast(one, QUARTER).attrs["systems"] == 1


def test_the_end_of_a_roster_retires_nothing():
    log = fleet_log([steady(100)] * 4, SPAN, np.random.default_rng(0))
    roster = {f"m{k}": (None, dates(SPAN + 10 * DAY)) for k in range(4)}
    assert us.forecast(record(log, SPAN, roster=roster), QUARTER).attrs["running_share"] == 1


@pytest.mark.parametrize("factor", [1, 3])
def test_a_forecast_follows_the_load_that_the_roster_plans(factor):
    log, roster = loaded(factor, 12, 24, np.random.default_rng(0), mtbf=300)
    planned = roster["start"] >= dates(21 * 30 * DAY)

    def outages(load):
        own = roster.assign(load=roster["load"].mask(planned, load))
        found = us.forecast(record(log, 21 * 30 * DAY, roster=own, keep="load"), QUARTER)
        assert "values for the period: one unit more of load" in found.attrs["assumes"]
        return float(found["outages"].mean())

    for load in (0, 1):
        assert outages(load) == pytest.approx(12 * QUARTER / (2 + 300 / factor**load), rel=0.2)


@pytest.mark.slow
def test_outages_that_an_export_closed_at_its_end_are_still_under_way():
    log = fleet_log([steady(300)] * 20, SPAN + 900, np.random.default_rng(0), repair=200)
    log = log[log["start"] < dates(SPAN)]
    clipped = record(log.assign(end=log["end"].clip(upper=dates(SPAN))), SPAN)
    found, truth = (us.forecast(data, "7 days") for data in (clipped, record(log, SPAN)))
    assert found.attrs["down_now"] == truth.attrs["down_now"]
    assert found["downtime"].mean() == pytest.approx(float(truth["downtime"].mean()), rel=0.02)
    assert "taken to be still under way" in found.attrs["assumes"]


def test_a_system_whose_last_outage_ends_with_its_service_is_retired():
    log = fleet_log([steady(300)] * 3, YEAR, np.random.default_rng(0))
    last = log.loc[log["system"] == "m0", "end"].iloc[10]
    log = log[(log["system"] != "m0") | (log["end"] <= last)]
    data = record(log, YEAR, roster={"m0": (None, last), "m1": None, "m2": None})
    assert "1 retired system: m0" in us.forecast(data, "7 days").attrs["assumes"]


@pytest.mark.slow
def test_a_large_fleet_spares_the_models_that_a_sample_rejects(monkeypatch, tmp_path):
    monkeypatch.setattr(screening, "_CYCLES", (300,))
    rates = [steady(60 if k % 8 else 8) for k in range(24)]
    data = record(fleet_log(rates, YEAR / 5, np.random.default_rng(0)), YEAR / 5)
    samples = screening.samples(Record.of(data), 1)
    assert "how much the systems differ" in screening.reason_to_reject(Renewal(), samples, 1)
    monkeypatch.setattr(fitted_models, "by_default", lambda record: {"Renewal": Renewal()})
    us.validation.compare(data, replicates=0).save(tmp_path / "saved.nc")
    result = us.load(tmp_path / "saved.nc")
    assert not result.fits and result.ranking["rejected"].all()
    assert {bad["system"] for bad in result.findings["fleet"]["bad_actors"]} == {"m0", "m8", "m16"}
    assert "3 systems, of 24, are 95% sure" in result.verdict["fleet"]
    with pytest.warns(us.MisfitWarning):
        assert result.fits["Renewal"].record.size == data.sizes["cycle"]


def test_a_fleet_model_that_would_be_slow_waits_until_it_is_asked_for(monkeypatch):
    monkeypatch.setattr(fitted_models, "_MOST_WORK", 100)
    monkeypatch.setattr(fitted_models, "by_default", lambda record: {"Fleet": us.models.Fleet()})
    data = record(fleet_log([steady(900), steady(300)], YEAR, np.random.default_rng(0)), YEAR)
    result = us.validation.compare(data, replicates=0)
    assert not result.fits and "Fleet would be slow here" in result.verdict["models"]
    assert result.fits["Fleet"].record.size == data.sizes["cycle"]


def test_regimes_waits_on_a_long_record_and_the_first_screen_is_the_same(monkeypatch):
    monkeypatch.setattr(fitted_models, "_MOST_CYCLES_FOR_PEAKS", 100)
    monkeypatch.setattr(fitted_models, "by_default", lambda _: {"Regimes": us.models.Regimes()})
    without = us.validation.compare(us.example(), replicates=0)
    named = us.validation.compare(us.example(), ["Regimes"], replicates=0)
    assert not without.fits and "Regimes would be slow here" in without.verdict["models"]
    assert list(named.fits) == ["Regimes"] and without.fits["Regimes"].model.name == "Regimes"
    assert without.findings["now"] == named.findings["now"]
    assert without.verdict["forecast"] == named.verdict["forecast"]


def test_a_long_record_is_tried_on_its_latest_cycles(monkeypatch):
    monkeypatch.setattr(screening, "_CYCLES", (200,))
    rng = np.random.default_rng(0)
    data = us.from_cycles(100 * rng.weibull(3, 600), rng.lognormal(0, 0.5, 600))
    ((sample, words, _),) = screening.samples(Record.of(data), 1)
    assert sample.data["up"].equals(data["up"][400:])
    models = {"Renewal": Renewal(), "MarshallOlkin": us.models.MarshallOlkin()}
    monkeypatch.setattr(fitted_models, "by_default", lambda record: models)
    result = us.validation.compare(data, replicates=0)
    assert list(result.fits) == ["Renewal"] and result.fits["Renewal"].record.size == 600
    assert f"Rejected on {words}" in result.ranking["note"].sel(model="MarshallOlkin").item()
