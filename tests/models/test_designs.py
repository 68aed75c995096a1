import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import upstate as us
from upstate.estimators import limiting_availability
from upstate.estimators.shared.member_bound import most_down

pytestmark = pytest.mark.filterwarnings("ignore::upstate.UpstateWarning")
ENDS = ["estimate", "lower", "upper"]


def member(seed, up=9.0, down=1.0, cycles=100, **options):
    rng = np.random.default_rng(seed)
    return us.from_cycles(rng.exponential(up, cycles), rng.exponential(down, cycles), **options)


@pytest.mark.parametrize(("k", "n"), [(1, 1), (1, 3), (2, 3), (4, 4)])
@pytest.mark.parametrize("fitted", [False, True])
def test_copies_follow_the_binomial_formula_at_both_limits(k, n, fitted):
    one = member(0)
    own = limiting_availability(one, level=0.93)
    if fitted:
        one = us.models.Renewal().fit(one, "importance")
        own = one.limiting_availability(0.93)
    found = us.k_out_of_n([one] * n, k, 0.93)
    for end in ENDS:
        assert 1 - found[end] == pytest.approx(stats.binom.cdf(k - 1, n, float(own[end])), 0.01)


def test_different_members_agree_with_a_plain_simulation():
    members = [member(0), member(1, 5, 2), member(2, 30, 4), member(3, 3, 0.5)]
    rng, horizon, times, steps = np.random.default_rng(4), 400_000, [], []
    for one in members:
        spells = rng.gamma(2, [one["up"].mean() / 2, one["down"].mean() / 2], (200_000, 2))
        times.append(changes := np.cumsum(spells)[np.cumsum(spells) < horizon])
        steps.append(np.resize([-1, 1], len(changes)))
    order = np.argsort(np.concatenate(times))
    is_down = 4 + np.cumsum(np.concatenate(steps)[order]) < 3
    downtime = np.diff(np.concatenate(times)[order]) @ is_down[:-1]
    outages = np.sum(is_down[1:] & ~is_down[:-1])
    found, error = us.k_out_of_n(members, 3), 4 * np.sqrt(2 / outages)
    assert 1 - found["estimate"] == pytest.approx(downtime / horizon, error)
    assert found["outage_rate"] == pytest.approx(outages / horizon, error)
    assert found["outage_length"] == pytest.approx(downtime / outages, error)


def test_copies_share_their_uncertainty_and_other_records_do_not():
    one = member(0)
    backwards = us.from_cycles(one["up"].values[::-1], one["down"].values[::-1])
    copies, apart = (us.k_out_of_n([one, other], 2) for other in (member(0), backwards))
    assert copies["estimate"] == pytest.approx(float(apart["estimate"]))
    ratio = (copies["upper"] - copies["lower"]) / (apart["upper"] - apart["lower"])
    assert ratio == pytest.approx(np.sqrt(2), abs=0.08)


def test_members_may_have_other_units_and_a_fleet_stands_for_its_systems():
    first, hours = member(0, time_unit="hours"), member(1, time_unit="hours")
    minutes = member(1, 540, 60, time_unit="minutes")
    times = (np.append(first[side], hours[side]) for side in ("up", "down"))
    fleet = us.from_cycles(*times, system=np.repeat(["a", "b"], 100), time_unit="hours")
    rates = [us.k_out_of_n(given, 1)["outage_rate"] for given in ([first, minutes], fleet)]
    assert rates == pytest.approx([float(us.k_out_of_n([first, hours], 1)["outage_rate"])] * 2)
    with pytest.raises(us.DataError, match="unit of time"):
        us.k_out_of_n([first, member(1)], 1)


def test_a_fit_of_the_calendar_brings_its_present_level():
    data = member(0, cycles=400)
    fit = us.models.Intensity().fit(data)
    found, now = us.k_out_of_n([fit], 1), fit.current_availability()
    assert [found[end] for end in ENDS] == pytest.approx([float(now[end]) for end in ENDS], 1e-3)
    assert found["outage_length"] == pytest.approx(float(data["down"].mean()), 0.08)


@pytest.mark.parametrize("k", [0, 3, 1.5, True])
def test_k_must_be_a_number_of_the_members(k):
    with pytest.raises(us.DataError, match="from 1 to 2"):
        us.k_out_of_n([member(0)] * 2, k)


def test_a_rate_under_service_hours_is_not_called_yearly():
    start = pd.date_range("2024-01-01 09:00", periods=40, freq="7D")
    log = pd.DataFrame({"start": start, "end": start + pd.to_timedelta(np.arange(40) + 5, "min")})
    verdict = us.k_out_of_n(us.read(log, service_hours="Mon-Fri 08:00-18:00"), 1).attrs["verdict"]
    assert "in 8,766 hours of service" in verdict and "a year" not in verdict


def test_the_command_takes_copies(run):
    done = run("k-out-of-n", "--example", "--copies", 3, "--k", 2, "--json")
    assert done.json["estimate"] == pytest.approx(
        float(us.k_out_of_n([us.example()] * 3, 2).estimate)
    )
    assert "independently" in done.json["verdict"] and "--down-when" in done.json["verdict"]


@pytest.mark.parametrize("seed", range(5))
def test_the_members_bound_is_that_of_the_worst_dependence(seed):
    shares, states = (
        np.random.default_rng(seed).random(4) ** 2,
        [*itertools.product((0, 1), repeat=4)],
    )
    totals = np.vstack([np.transpose(states), np.ones(16)]), np.append(shares, 1)
    for least in (1, 2, 3, 4):
        worst = optimize.linprog(-1.0 * (np.sum(states, axis=1) >= least), None, None, *totals)
        assert most_down(shares[:, None], least) == pytest.approx(-worst.fun)


@pytest.fixture(scope="module")
def trio():
    """Each is down for about 1% of the time, and two are down together just once."""
    rng, day = np.random.default_rng(0), np.arange(1, 61) * 100.0
    rows = [
        (name, t, t + rng.uniform(0.5, 1.5)) for k, name in enumerate("abc") for t in day + 9 * k
    ]
    rows += [("a", 50.0, 90.0), ("b", 51.0, 89.0)]
    return us.read(pd.DataFrame(rows, columns=["system", "start", "end"]), window=(0, 6100))


def test_a_group_that_was_rarely_down_is_held_to_what_its_members_allow(trio):
    group, each = us.combine(trio, 2), limiting_availability(trio, by_system=True)
    found = limiting_availability(group)
    assert found["lower"] == pytest.approx(1 - most_down(1 - each["lower"].values[:, None], 2)[0])
    assert "members' own limits" in found.attrs["notes"]
    assert limiting_availability(us.truncate(group, 3000))["lower"] < found["lower"] - 0.05


def test_the_independent_availability_has_the_interval_of_the_design(trio):
    attrs, design = us.combine(trio, 2).attrs, us.k_out_of_n(trio, 2)
    found = [1 - attrs[f"independent_{end}"] for end in ("availability", "lower", "upper")]
    assert found == pytest.approx([1 - float(design[end]) for end in ENDS], rel=0.1)
