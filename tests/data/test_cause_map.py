import numpy as np
import pandas as pd
import pytest

import upstate as us

pytestmark = pytest.mark.filterwarnings("ignore::upstate.SparseDataWarning")
TEXTS = ["REFUELING  outage", "Refueling outage, day 3", "Trip after refueling", "Leak", "", "trip"]
LOG = pd.DataFrame({"start": np.arange(6) * 10, "end": np.arange(6) * 11 + 1, "cause": TEXTS})
MAP = {"trip": "Trip", "refueling outage": "Refuelling"}


def downtime(**options):
    found = us.estimators.breakdown(us.read(LOG, window=(0, 60), **options), "cause")
    return found["downtime"].to_series().to_dict()


def test_the_first_phrase_that_a_text_holds_gives_its_cause(write):
    expected = {"Refuelling": 3, "Trip": 9, "Leak": 4, "(unknown)": 5}
    file = write("Phrase;Cause\ntrip;Trip\nrefueling outage;Refuelling\n", "map.csv")
    for given in (MAP, file, pd.DataFrame(MAP.items(), columns=["phrase", "cause"])):
        assert downtime(cause_map=given) == expected
    with pytest.warns(us.RecordWarning, match="no row was matched by 'leek'"):
        assert downtime(cause_map=MAP | {"leek": "Leak"}) == expected


def test_causes_that_are_spelt_two_ways_get_a_note():
    data = us.read(LOG.assign(cause=["Leak", "LEAK.", "a", "b", "c", "d"]), window=(0, 60))
    assert "differ only in case" in us.estimators.breakdown(data, "cause").attrs["notes"]


def test_bad_maps_are_refused(write):
    for given, message in (
        ({"": "Other"}, "needs a phrase"),
        (7, "takes a mapping"),
        (write("trip,Trip\nleak,Leak\n", "bare.csv"), "header"),
        (write("phrase,cause\ntrip,Trip\nleak,\n", "blank.csv"), "Row 3, column 'cause'"),
    ):
        with pytest.raises(us.DataError, match=message):
            downtime(cause_map=given)
    with pytest.raises(us.DataError, match="needs the column of causes"):
        us.read(LOG[["start", "end"]], cause_map=MAP)


def test_the_command_shows_the_largest_and_the_rest_as_other(run, write):
    start = np.arange(80) * 100
    texts = [f"Pump fault no. {k}" for k in range(80)]
    path = write(
        pd.DataFrame({"start": start, "end": start + 1, "cause": texts}).to_csv(index=False)
    )
    shown = run("breakdown", path, "--window", 0, 8000, "--by", "cause")
    assert "other (60 causes)" in shown.out and "75.0%" in shown.out
    assert "'pump fault' (80 of them, 100%)" in shown.err
    mapped = write("phrase,cause\npump,Pumps\n", "map.csv")
    found = run("breakdown", path, "--by", "cause", "--cause-map", mapped, "--json").json
    assert [group["group"] for group in found["groups"]] == ["Pumps"]
