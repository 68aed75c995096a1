"""One-step-ahead places against closed forms, and against their own law under a true model."""

import numpy as np
import pytest
from scipy import special, stats

import upstate as us
from benchmarks.designs import DESIGNS
from upstate.data.record import Record
from upstate.models import EAR1, CopulaAR, Intensity, Renewal
from upstate.models.fits import groups, pit
from upstate.probability.arrays import columns


def places(model, params, data):
    full = Record.of(data)
    record = full.for_models()
    model = model.for_record(record, False)
    found = pit.places(model, columns(model.parameters(params)), record, np.random.default_rng(0))
    return pit.labelled(found, groups.observed(full, record), model.name)


def test_exact_times_are_at_their_conditional_cdf():
    model = CopulaAR(up="exponential", down="exponential")
    params = {"mean_up": 6, "mean_down": 2, "phi_up": 0.6, "phi_down": -0.3, "rho": 0.5}
    data = model.simulate(params, 30)
    z, w = (special.ndtri(stats.expon(0, m).cdf(data[k])) for k, m in (("up", 6), ("down", 2)))
    one, two = (z[1:] - 0.6 * z[:-1]) / 0.8, (w[1:] + 0.3 * w[:-1]) / np.sqrt(0.91)
    expected = special.ndtr(np.column_stack([one, (two - 0.5 * one) / np.sqrt(0.75)]))
    np.testing.assert_allclose(places(model, params, data)[1:], expected, atol=1e-4)


def test_a_rounded_or_censored_time_falls_anywhere_in_its_cell():
    up, censored = np.tile([2.0, 3.0], 500), np.tile([False, True], 500)
    data = us.from_cycles(up, up_censored=censored, resolution=1)
    found = places(Renewal(up="exponential"), {"mean_up": 4}, data).values[:, 0]
    times = stats.expon(0, 4).ppf(found)
    assert stats.kstest(times[::2] - 1.5, stats.truncexpon(0.25, 0, 4).cdf).pvalue > 1e-3
    assert stats.kstest(times[1::2] - 3, stats.expon(0, 4).cdf).pvalue > 1e-3


@pytest.mark.parametrize("name", DESIGNS)
def test_a_true_model_has_uniform_and_independent_places(name):
    model, params = DESIGNS[name]
    data = us.truncate(model.simulate(params, 90, systems=25, resolution=0.5), 200)
    found = places(model, params, data)
    assert found.attrs["p_value"] > 1e-3
    assert (
        found.isnull().values
        == ~np.column_stack([s.present for s in Record.of(data).cycles.sides.values()])
    ).all()


@pytest.mark.filterwarnings("ignore::upstate.MisfitWarning")
def test_it_finds_dependence_that_a_model_lacks_and_a_law_that_is_wrong():
    data = EAR1().simulate({"mean_up": 6, "mean_down": 2, "rho_up": 0.5}, 200)
    found = Renewal(down="weibull").fit(data, "importance").pit()
    assert found.dims == ("cycle", "spell") and found.attrs["p_value"] < 1e-6
    assert found.attrs["verdict"].endswith("miss dependence between successive up times.")
    assert len(us.report.plot_pit(found).axes) == 4

    data = Renewal().simulate({"mean_up": 6, "mean_down": 2, "shape_up": 3, "shape_down": 1}, 200)
    verdict = Renewal(up="exponential").fit(data, "importance").pit().attrs["verdict"]
    assert "the law of the up times" in verdict


def test_intensity_has_places_too():
    params = {"mean_up": 100, "mean_down": 2, "swing": 0.8, "relapse_soon": 1.5}
    found = Intensity().fit(Intensity().simulate(params, 400)).pit()
    assert found.attrs["p_value"] > 1e-3 and found.notnull().mean() > 0.99
    regular = Renewal().simulate(
        {"mean_up": 99, "mean_down": 2, "shape_up": 2, "shape_down": 1}, 400
    )
    assert "the law of the up times" in Intensity().fit(regular).pit().attrs["verdict"]
