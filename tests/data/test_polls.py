"""Simulated polls of a service, which miss the outages that fall between them."""

import numpy as np
import pandas as pd
import pytest

import upstate as us


def outages(mean, count=200, seed=0):
    rng = np.random.default_rng(seed)
    length = rng.exponential(mean, count)
    end = np.cumsum(rng.exponential(300, count) + length)
    return end - length, end


def polled(mean, step=5, seed=0):
    start, end = outages(mean, seed=seed)
    time = np.arange(0, end[-1] + 50, step)
    down = np.searchsorted(start, time) > np.searchsorted(end, time)
    stamps = pd.Timestamp("2024-01-01") + pd.to_timedelta(time, "min")
    return pd.DataFrame({"time": stamps, "state": np.where(down, "down", "up")})


@pytest.mark.parametrize("options", [{}, {"window": ("2024-01-02", "2024-02-01")}])
@pytest.mark.parametrize("order", [1, -1])
def test_polls_that_miss_outages_warn(options, order):
    with pytest.warns(us.RecordWarning, match="5.00 minutes apart.*MTBF"):
        data = us.read(polled(3)[::order], **options)
    assert us.estimators.mttr(data)["lower"] > 1.5 * 3 / 60
    assert "fell between polls" in data.attrs["cautions"]


def test_each_system_has_its_own_step():
    both = pd.concat([polled(60, 1).assign(system="a"), polled(3, 5, seed=1).assign(system="b")])
    with pytest.warns(us.RecordWarning, match="5.00 minutes apart"):
        us.read(both)


def test_polls_that_catch_the_outages_only_note_their_step():
    assert "5.00 minutes apart" in us.read(polled(60)).attrs["notes"]


def test_outages_too_short_to_count_raise_no_doubt():
    assert "apart" not in us.read(polled(3), min_outage="10 min").attrs["notes"]


@pytest.mark.parametrize("heartbeats", [0, 1000])
def test_changes_logged_as_they_happen_do_not_warn(heartbeats):
    start, end = outages(3)
    beats = 60.0 * np.arange(heartbeats)
    beats = beats[np.searchsorted(start, beats) == np.searchsorted(end, beats)]
    state = ["down"] * len(start) + ["up"] * (len(end) + len(beats))
    data = us.read(pd.DataFrame({"time": np.r_[start, end, beats], "state": state}))
    assert "cautions" not in data.attrs
