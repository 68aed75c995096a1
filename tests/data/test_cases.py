"""Small files in the shapes of public ones, and the public ones, with their known values."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import upstate as us

CASES = Path(__file__).parent / "cases"
MARCH = "2024-03-01 00:00"
JANUARY, TEN_DAYS = ("2025-01-01", "2025-01-11"), ("2025-03-01", "2025-03-11")


def share(data):
    return float(data["up"].sum() / (data["up"] + data["down"]).sum())


@pytest.mark.parametrize(
    ("name", "options", "expected", "note"),
    [
        ("mixed-status.csv", {"down_states": "Stop"}, 0.979167, "down is 'Stop'"),
        ("day-column.csv", {}, 0.998661, "'Day' is part of a date"),
        ("poll-gap.csv", {}, 0.857143, "no monitoring (7.96 days)"),
        (
            "paused.csv",
            {"down_states": "down", "window": (MARCH, "2024-03-01 12:00")},
            0.75,
            "(4.00 hours)",
        ),
        (
            "service-hours.csv",
            {"window": (MARCH, "2024-03-08"), "service_hours": "08:00-20:00"},
            0.952381,
            "(3.50 days) was left out, and with it 2 whole outages",
        ),
        ("no-header.log", {}, 0.6, "no header"),
        ("float-state.csv", {"down_states": "3"}, 0.8, "down is '3.0'"),
        ("float-state.csv", {"down_states": 3}, 0.8, "down is '3.0'"),
        ("prometheus.json", {}, 0.6, "Prometheus"),
        ("uptime-kuma.json", {}, 0.8, "Uptime Kuma"),
        ("six-outages.csv", {"window": pd.Period("2024")}, 0.99408, "cut 2 up spells"),
        ("flag-column.csv", {"window": ("2025-03-01", "2025-03-16")}, 0.986111, "cut 1 up spell"),
        ("two-column-id.csv", {"window": JANUARY, "system": ["Plant", "Unit"]}, 0.85, "4 systems"),
        ("messages.csv", {}, 0.975, "down is 'Shop is down"),
        ("messages.csv", {"state": "message", "down_states": "is down"}, 0.975, "down is 'Shop"),
        ("same-moment.csv", {"window": ("2025-04-01", "2025-04-05 04:00")}, 0.95, "repeated"),
        ("unknown-end.csv", {"window": TEN_DAYS, "missing_end": "drop"}, 0.9, "Dropped 2"),
        ("date-parts.csv", {"window": TEN_DAYS}, 0.975, "make 'date'"),
        (
            "listed-means-down.csv",
            {"window": TEN_DAYS, "start": "date", "duration": "1 day"},
            0.75,
            "lasts 1 day",
        ),
        ("nested-results.json", {"where": "system = api"}, 0.8, "lists 'results'"),
        ("nested-results.json", {"where": "system = web"}, 0.6, "lists 'results'"),
        ("kuma-trimmed.csv", {}, 0.9875, "changes alone"),
        ("nagios-removed-host.log", {}, 0.983333, "stopped listing 1 system"),
        ("nagios-shutdown.log", {}, 0.96, "no monitoring (24.0 hours)"),
    ],
)
def test_availability(name, options, expected, note):
    data = us.read(CASES / name, **options)
    assert share(data) == pytest.approx(expected, abs=5e-7)
    assert note in data.attrs["notes"]


def test_six_outages_give_a_useful_bound():
    data = us.read(CASES / "six-outages.csv", window=pd.Period("2024"))
    with pytest.warns(us.SparseDataWarning):
        assert us.estimators.limiting_availability(data)["lower"] > 0.95


def test_monitors_name_their_systems():
    assert set(us.read(CASES / "prometheus.json")["system"].values) == {"oak"}
    assert set(us.read(CASES / "uptime-kuma.json")["system"].values) == {"7", "8"}


def test_mixed_states_raise_a_question():
    with pytest.raises(us.DataError, match="--state Status --down-state Stop"):
        us.read(CASES / "mixed-status.csv")


def test_ends_of_observation_are_no_failures():
    data = us.read(CASES / "end-rows.csv")
    assert (data["up_cut"] == 0).sum() == 3 and len(set(data["system"].values)) == 3
    assert us.estimators.mtbf(data, "exponential")["estimate"] == 500


@pytest.mark.parametrize(
    ("name", "options", "cycles", "expected"),
    [
        ("github-trace.csv", {"resolution": 3600}, 229, 0.975665),
        ("github-incidents.csv", {}, 696, 0.925375),
        ("github-incidents.csv", {"where": "impact != maintenance"}, 708, 0.953382),
        ("github-incidents.csv", {"window": pd.Period("2023")}, None, 0.966670),
        ("github-incidents.csv", {"window": pd.Period("2024")}, None, 0.974702),
        ("github-incidents.csv", {"window": pd.Period("2025")}, None, 0.888855),
        ("gpu-faults.json", {"window": (0, 349)}, None, 0.959919),
        ("gpu-faults.json", {"window": (0, 349), "fleet_size": 400}, None, 0.976853),
    ],
)
def test_public_logs(public, name, options, cycles, expected):
    data = us.read(public / name, **options)
    assert share(data) == pytest.approx(expected, abs=5e-7)
    assert cycles in (None, data.sizes["cycle"])


def test_the_causes_of_a_public_fleet(public):
    window = ("2003-09-01", "2005-09-01")
    data = us.read(public / "lanl-fleet.csv", window=window, fleet_size=512, keep="cause")
    assert (data["down"] > 0).sum() == 758 and share(data) == pytest.approx(0.999827, abs=5e-7)
    hours = data["down"].to_series().groupby(data["cause"].values).sum()
    causes = ["Hardware", "Software", "Facilities", "Undetermined", "Human Error", "Network"]
    np.testing.assert_allclose(hours[causes], [1017.1, 448.6, 53.8, 18.3, 9.8, 4.3], atol=0.051)


def test_public_durations(public):
    assert len(set(us.read(public / "proschan.csv")["system"].values)) == 13
    records = us.read(public / "field-records.csv", system="record")
    assert len(set(records["system"].values)) == 24
