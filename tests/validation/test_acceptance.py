from pathlib import Path

import numpy as np
import pytest

import upstate as us
from benchmarks.contracts import LAWS, closed_form_length, real_risks
from upstate.validation import acceptance

plan_test, TESTS = us.validation.plan_test, 8000
ERROR = 3 * np.sqrt(0.1 * 0.9 / TESTS)
MODELS = {
    "Exponential": (2.0, None),
    "Lognormal repairs, σ = 1.5": (us.models.Renewal(up="exponential"), {"shape_down": 1.5}),
    "EAR(1), ρ = 0.5": (us.models.EAR1(), {"rho_up": 0.5, "rho_down": 0.5}),
}


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.slow
def test_a_known_law_has_the_risks_that_its_plans_state(name):
    source, params = MODELS[name]
    params = params and params | {"mean_up": 50, "mean_down": 2}
    plan, rng = plan_test(source, 0.995, 0.99, params=params), np.random.default_rng(1)
    assert plan["producer_risk"] <= 0.1001 and plan["consumer_risk"] <= 0.1001
    for kind in ("", "textbook_", "normal_"):
        stated = [float(plan[f"{kind}{whose}_risk"]) for whose in ("producer", "consumer")]
        found = real_risks(plan, LAWS[name], rng, TESTS, kind)
        np.testing.assert_allclose(found, stated, atol=1.5 * ERROR)
    assert (np.diff(plan["pass_probability"]) >= 0).all()


@pytest.mark.parametrize("name", LAWS)
def test_a_plan_from_a_record_keeps_its_risks(name):
    rng, (up, down) = np.random.default_rng(1), LAWS[name]
    data = us.from_cycles(300 * up(rng, (1, 3000))[0], 2 * down(rng, (1, 3000))[0])
    plan = plan_test(data, 0.995, 0.99)
    assert max(real_risks(plan, LAWS[name], rng, TESTS)) <= 0.12
    if name == "Exponential":
        assert plan["length"] == pytest.approx(closed_form_length(0.995, 0.99, 0.1, 2), rel=0.2)


@pytest.mark.parametrize(("good", "bad", "risk"), [(0.995, 0.99, 0.1), (0.9999, 0.9995, 0.05)])
def test_the_exponential_plan_is_near_the_closed_form_in_any_unit(good, bad, risk):
    hours, minutes = (plan_test(mean, good, bad, (risk, risk)) for mean in ("2 hours", 120))
    assert hours["length"] == pytest.approx(closed_form_length(good, bad, risk, 2), rel=0.2)
    for name in ("length", "allowed_downtime"):
        assert minutes[name] == pytest.approx(60 * float(hours[name]), rel=1e-6)


def test_the_normal_approximation_suffices_for_a_long_test_and_not_a_short_one():
    assert plan_test(2, 0.992, 0.99).attrs["verdict"].endswith("it suffices.")
    assert plan_test(2, 0.999, 0.98).attrs["verdict"].endswith("does not suffice.")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("2 hours", 0.99, 0.995), "must be higher than"),
        (("2 hours", 0.995, 0.9949), "would take about [\\d,]+ years"),
        ((2, 99.5, 99), "between 0 and 1"),
        ((2, 0.995, 0.99, (0.1, 0.6)), "risks takes"),
        ((us.from_cycles([5, 6, 7], [1, 2, 1]), 0.995, 0.99), "--mean-repair"),
        ((us.models.Geometric(), 0.995, 0.99), "no one long-run"),
    ],
)
def test_what_is_refused(arguments, message):
    with pytest.raises(us.DataError, match=message):
        plan_test(*arguments)


def test_the_command(run, tmp_path):
    flags = ("--acceptable", 0.995, "--rejectable", 0.99, "--plot", tmp_path / "plan.svg")
    found = run("plan", "--mean-repair", "2h", *flags, "--json").json
    assert found["length"] == plan_test("2h", 0.995, 0.99)["length"] and len(found["curve"]) == 21
    assert "Chance of passing" in (tmp_path / "plan.svg").read_text()


def test_a_plan_from_a_fleet_is_for_one_system():
    path = Path(__file__).parents[1] / "data" / "cases" / "mixed-fleet.csv"
    data = us.read(path, window=("2023-01-01", "2025-01-01"), time_unit="days")
    assert 300 <= us.validation.plan_test(data, 0.995, 0.99)["length"] <= 400


@pytest.mark.filterwarnings("ignore::upstate.SparseDataWarning")
def test_identical_cycles_give_no_plan():
    with pytest.raises(us.DataError, match="Every cycle of the record is the same"):
        us.validation.plan_test(us.from_cycles([100.0] * 50, [1.0] * 50), 0.995, 0.99)


def test_a_plan_that_misses_its_own_risks_is_refused(monkeypatch):
    monkeypatch.setattr(acceptance, "shortest", lambda *arguments: acceptance.laws.Plan(50.0, 0.5))
    with pytest.raises(us.DataError, match="keeps to these risks"):
        us.validation.plan_test(2.0, 0.995, 0.99)
