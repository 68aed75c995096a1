import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import upstate as us
from benchmarks.calendar_logs import DAY, YEAR, dates, outages, record
from upstate.forecasting.scoring import crps
from upstate.validation import backtest

pytestmark = pytest.mark.filterwarnings("ignore::upstate.SparseDataWarning")


def test_the_score_is_the_integral_of_the_squared_gap():
    draws = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    gap = sum(
        integrate.quad(lambda x, f=f: f(x) ** 2, *ends)[0]
        for f, ends in ((stats.norm.cdf, (-9, 0.7)), (stats.norm.sf, (0.7, 9)))
    )
    assert crps(draws, np.array(0.7)) == pytest.approx(gap, abs=1e-4)


@pytest.mark.slow
def test_it_starts_from_dates_sees_only_the_past_and_runs_anywhere():
    distributed = pytest.importorskip("distributed")
    log = outages(lambda t: 1 / 100, YEAR, np.random.default_rng(0), repair=60)
    found = backtest(record(log, YEAR), "40 days", workers=1)
    assert list(found["date"].values) == list(dates(YEAR - 40 * DAY * np.arange(5, 0, -1)))
    for first, outcome in zip(found["date"].values, found["outcome"].values, strict=True):
        start, end = (log[k].clip(first, first + pd.Timedelta(days=40)) for k in ("start", "end"))
        assert outcome == pytest.approx((end - start).sum() / pd.Timedelta(hours=1))
    assert found["relative_score"].sel(forecaster="resampled") == 1
    assert found["score"].sel(forecaster="Renewal") == found["score"].sel(forecaster="steady")
    assert (found["histogram"].sum("decile") == found.sizes["forecast"]).all()
    assert "recent periods" in found["forecaster"] and "No baseline" in found.attrs["verdict"]
    other = record(log[log["start"] < found["date"].values[-1]], YEAR)
    options = {"dashboard_address": None, "processes": False}
    with (
        distributed.LocalCluster(n_workers=1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        again = backtest(other, "40 days", client=client)
    np.testing.assert_allclose(again["median"], found["median"], 1e-9)


@pytest.mark.slow
def test_it_says_when_a_baseline_did_better():
    """Each period loses just the same, in outages that come in an order that no model knows."""
    begin = (np.arange(60)[:, None] * 100 + [5, 12, 14, 50, 57, 90]).ravel()
    end = begin + np.tile([1, 0.5, 9, 0.2, 20, 3], 60)
    data = us.read(pd.DataFrame({"start": begin, "end": end}), window=(0, 6000))
    with pytest.warns(us.CalibrationWarning, match="worse than 'recent periods'") as raised:
        found = backtest(data, 400, workers=1)
    assert found.attrs["verdict"] in [str(warning.message) for warning in raised]


def test_a_record_that_is_too_short_is_refused():
    with pytest.raises(us.DataError, match="No forecast fits"):
        backtest(us.from_cycles(np.arange(1, 8), np.ones(7)))


@pytest.mark.slow
def test_periods_that_were_not_monitored_are_passed_over():
    log = outages(lambda t: 1 / 50, YEAR, np.random.default_rng(1))
    data = record(log, YEAR, unmonitored=(dates(230 * DAY), dates(290 * DAY)))
    found = backtest(data, "20 days", workers=1)
    begins = (found["date"] - dates(0).to_datetime64()) / np.timedelta64(1, "D")
    assert found.sizes["forecast"] >= 5 and not ((begins > 212) & (begins < 290)).any()
