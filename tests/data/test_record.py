"""A dataset that was joined, sorted or edited gives the right answer, or says why it cannot."""

import dataclasses
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import upstate as us
from upstate.data.record import Record
from upstate.data.record.timeline import Timeline
from upstate.errors import collect_warnings
from upstate.estimators import breakdown, equivalent_availability, limiting_availability

CASES = Path(__file__).parent / "cases"
pytestmark = pytest.mark.filterwarnings("ignore::upstate.SparseDataWarning")


def year_of_outages(year, seed, **options):
    rng = np.random.default_rng(seed)
    start = pd.Timestamp(year) + pd.to_timedelta(np.sort(rng.integers(0, 520_000, 40)), "min")
    end = start + pd.to_timedelta(rng.integers(10, 900, 40), "min")
    log = pd.DataFrame({"start": start, "end": end, "kind": "fault"})
    log = log.assign(lost=rng.choice([1, 0.4], 40)) if "lost" in options else log
    return us.read(log, window=pd.Period(year), **options)


def estimate(result):
    return float(result["estimate"])


def test_a_concat_of_records_read_apart_says_to_join_them_by_reading():
    parts = [year_of_outages("2023", 1, lost="lost"), year_of_outages("2024", 2, cause="kind")]
    both = xr.concat([parts[0], parts[1].drop_vars("cause")], "cycle")
    for ask in (
        lambda d: breakdown(d, "year"),
        lambda d: us.forecast(d, 99),
        equivalent_availability,
    ):
        with pytest.raises(us.DataError, match=r"'origin'.*upstate.read\(\[a, b\]\)"):
            ask(both)
    years = breakdown(us.read(parts), "year")
    assert years["observed"].values == pytest.approx([8760, 8784])
    assert years["equivalent_estimate"].values == pytest.approx(
        [estimate(equivalent_availability(part)) for part in parts]
    )


def test_cycles_that_lie_on_no_calendar_are_still_estimated_and_compared():
    both = xr.concat([year_of_outages("2023", 1), year_of_outages("2024", 2)], "cycle")
    share = float(both["up"].sum() / (8760 + 8784))
    assert estimate(limiting_availability(both)) == pytest.approx(share)
    with pytest.warns(us.RecordWarning, match="dates were not used"):
        result = us.validation.compare(both, ["Renewal"], replicates=0)
    assert not result.periods and not result.forecast
    assert "upstate.read([a, b])" in result.to_html()


def test_a_concat_of_two_units_is_refused_by_all():
    both = xr.concat([us.from_cycles([5, 7], [1, 2], time_unit=u) for u in ("h", "min")], "cycle")
    with pytest.raises(us.DataError, match="joins times in hours and minutes"):
        us.estimators.mtbf(both)


def test_a_part_of_a_concat_does_not_take_the_origin_of_another_unawares():
    first = year_of_outages("2023", 1)
    both = xr.concat([first, year_of_outages("2024", 2)], "cycle")
    with pytest.warns(us.RecordWarning, match="no longer has the 'origin'"):
        breakdown(both.isel(cycle=slice(first.sizes["cycle"], None)), "year")


def test_edited_times_have_no_years_and_are_still_cycles():
    data = us.example()
    edited = data.assign(up=data["up"] * 2)
    with pytest.raises(us.DataError, match=r"179 cycles.*no longer match its dates"):
        breakdown(edited, "year")
    assert estimate(us.estimators.mtbf(edited)) == pytest.approx(2 * float(data["up"].mean()))
    with pytest.warns(us.RecordWarning, match="no longer match its dates"):
        breakdown(data.assign(down=data["down"] / 2), "year")
    undated = us.forecast(edited.drop_vars("start"), "90 days")  # as the warning advises
    assert "start" not in undated.attrs


def test_times_that_are_all_put_in_another_unit_still_match():
    data = us.example()
    days = data.assign({name: data[name] / 24 for name in ("up", "down", "start")})
    days = days.assign_attrs(time_unit="days", resolution=1 / 1440)
    np.testing.assert_allclose(*(breakdown(own, "year")["estimate"] for own in (days, data)))


def test_a_sorted_log_is_forecast_as_it_happened():
    data = us.example()
    ahead = us.forecast(data.sortby("down"), "90 days")
    xr.testing.assert_identical(ahead, us.forecast(data, "90 days"))
    assert float(ahead["mean_availability"]) == pytest.approx(0.982, abs=0.002)
    with pytest.warns(us.RecordWarning, match=r"not in order of time.*sortby\('start'\)"):
        limiting_availability(data.sortby("down"))
    with pytest.warns(us.RecordWarning, match=r"sortby\('cycle'\)"):
        us.forecast(us.from_cycles(data["up"], data["down"]).sortby("down"), 999)


def test_a_fleet_sorted_by_date_keeps_its_systems():
    fleet = us.read(CASES / "five-systems.csv", window=("2023-01-01", "2025-01-01"))
    each = [limiting_availability(own, by_system=True) for own in (fleet.sortby("start"), fleet)]
    xr.testing.assert_identical(*each)


def test_dropped_attributes_come_back_from_the_cycles():
    data = year_of_outages("2023", 1, lost="lost", timezone="Asia/Tokyo")
    bare = data.drop_attrs()
    for own in (bare, us.read(io.BytesIO(bytes(bare.to_netcdf(engine="h5netcdf"))))):
        xr.testing.assert_identical(equivalent_availability(own), equivalent_availability(data))
        xr.testing.assert_identical(breakdown(own, "month"), breakdown(data, "month"))
    with pytest.raises(us.DataError, match="lost 'service_hours'"):
        breakdown(year_of_outages("2023", 1, service_hours="08:00-20:00").drop_attrs(), "month")


def test_a_lost_or_changed_name_of_a_system_is_noticed():
    window = ("2024-03-01", "2024-03-08")
    data = us.read(CASES / "own-hours.csv", window=window, roster=CASES / "own-hours-roster.csv")
    with pytest.raises(us.DataError, match="overlap in time"):
        breakdown(data.drop_vars("system"), "day")
    with pytest.warns(us.RecordWarning, match="'ledger2' is not on the roster"):
        breakdown(data.assign_coords(system=data["system"] + "2"), "day")


def test_a_record_cannot_be_changed_and_leaves_the_dataset_alone():
    data = us.example().drop_attrs()
    record = Record.of(data)
    assert record.unit == "hours" and not data.attrs
    with pytest.raises(dataclasses.FrozenInstanceError):
        record.conflict = "none"
    with pytest.raises(ValueError, match="read-only"):
        record.batch.up.length[0, 0] = 1
    data["up"] *= 2
    assert Record.of(data).cycles.up.length.sum() == pytest.approx(float(data["up"].sum()))


@pytest.mark.slow
def test_a_report_builds_the_record_of_the_users_data_once(run, monkeypatch, tmp_path):
    tally = tmp_path / "built"  # a file, since parts of the work are done in other processes

    def count(kind, is_the_users):
        plain = kind.__init__

        def __init__(self, *arguments, **named):
            plain(self, *arguments, **named)
            with tally.open("a") as file:
                file.write(f"{kind.__name__} " * is_the_users(self))

        monkeypatch.setattr(kind, "__init__", __init__)

    count(Record, lambda record: "origin" in record.data.attrs)  # simulated ones have no dates
    count(Timeline, lambda timeline: timeline.calendar.dates.known)
    window = ("--window", "2023-01-01", "2025-01-01")
    found = run("report", CASES / "long-open.csv", *window, "--target", 0.9, "--model", "Renewal")
    assert not found.code and tally.read_text().split() == ["Record", "Timeline"]


def test_a_saved_record_takes_little_room_for_its_terms():
    data = us.from_cycles(*np.random.default_rng(1).exponential(1, (2, 20_000)), time_unit="h")
    sizes = [len(own.to_netcdf(engine="h5netcdf")) for own in (data, data.drop_vars("cycle_terms"))]
    assert sizes[0] < 1.1 * sizes[1]


def test_records_of_an_earlier_format_are_held_to_their_terms_once_they_are_read():
    old = us.read(Path(__file__).parents[1] / "saved" / "record-2.nc")
    assert old.attrs["format_version"] == 3
    with collect_warnings(), pytest.raises(us.DataError, match="no longer match"):
        breakdown(old.assign(up=old["up"] * 2), "quarter")


def test_a_record_that_went_through_a_frame_or_single_precision_is_as_it_was():
    window, hours = ("2023-01-01", "2025-01-01"), "Mon-Fri 06:00-22:00"
    data = us.read(CASES / "five-systems.csv", window=window, service_hours=hours)
    years = breakdown(data, "year")["downtime"]
    for own in (data.reset_coords(), data.to_dataframe().to_xarray().assign_attrs(data.attrs)):
        np.testing.assert_allclose(breakdown(own, "year")["downtime"], years)
    single = us.forecast(data.astype("float32"), "2025-Q1", target=0.9)
    assert float(single["budget"]) == pytest.approx(0.1 * 5 * 64 * 16, rel=1e-4)
    example = us.example()
    assert us.read(example.to_dataframe())["down"].values == pytest.approx(example["down"].values)


@pytest.mark.parametrize("names", [["start"], ["up_cut", "down_cut"]])
def test_a_dropped_variable_that_changes_the_meaning_is_noticed(names):
    data = us.read(CASES / "five-systems.csv", window=("2023-01-01", "2025-01-01"))
    with pytest.warns(us.RecordWarning, match=f"lost.*{names[0]}"):
        us.combine(data.drop_vars(names), "any")
