"""A recipe reads the next export as it read this one."""

import re
import tomllib
from pathlib import Path

import pandas as pd
import pytest

import upstate as us
from tests.data.asking import CASES, asked, share
from upstate.errors import collect_warnings

HEADER = "Pump;Failed at;Restored at;Type;Crew\n"
FIRST = HEADER + (
    "P1;13.01.2024 08:00;13.01.2024 11:00;fault;x\nP2;20.01.2024 00:00;20.01.2024 09:00;test;y\n"
)
NEXT = HEADER + (
    "P1;02.01.2024 08:00;02.01.2024 14:00;fault;x\nP2;03.01.2024 00:00;03.01.2024 18:00;fault;y\n"
)
JANUARY = ("2024-01-01", "2024-01-26")


@pytest.fixture
def save(run, tmp_path):
    def save(source, *flags):
        assert not run("inspect", source, "--save-recipe", "log.toml", *flags).code
        return tmp_path / "log.toml"

    return save


@pytest.fixture
def recipe(save, write):
    return save(write(FIRST), "--where", "Type != test", "--window", *JANUARY)


def answer_first(path):
    """Remove the # before the first choice of each question, and say how many there were."""
    text = path.read_text(encoding="utf-8")
    numbers = set(re.findall(r"(?m)^# (answer_\d+)", text))
    for number in numbers:
        text = text.replace(f"\n# {number} ", f"\n{number} ", 1)
    path.write_text(text, encoding="utf-8")
    return len(numbers)


def test_nothing_that_it_states_is_guessed_again(recipe, write):
    assert tomllib.loads(recipe.read_text())["format_version"] == 1
    assert "day-first or month-first" in asked(write(NEXT), window=JANUARY)[1][0]
    data = us.read(write(NEXT), recipe=recipe)  # it has no row that the filter names
    assert share(data) == pytest.approx(0.98)
    assert data.attrs["recipe"] == "log.toml" and "Type != test" in data.attrs["options"]


def test_a_changed_column_is_named_and_a_new_one_is_not_guessed(recipe, write):
    for old in ("Restored at", "Type", "Pump"):
        with pytest.raises(us.DataError, match=f"log.toml.*differs in '{old}'.*has 'End'"):
            us.read(write(NEXT.replace(old, "End")), recipe=recipe)
    data = us.read(write(NEXT.replace("Crew", "Cause")), recipe=recipe)
    assert "cause" not in data.coords and "does not know 'Cause'" in data.attrs["notes"]


def test_arguments_and_flags_override_it(recipe, write, run):
    path = write(NEXT)
    assert share(us.read(path, recipe=recipe, where="Pump = P1")) == pytest.approx(0.99)
    assert share(us.read(path, recipe=recipe, duration="3 h")) == pytest.approx(0.995)
    renamed = write(NEXT.replace("Restored at", "Klar"), "renamed.csv")
    assert share(us.read(renamed, recipe=recipe, end="Klar")) == pytest.approx(0.98)
    found = run("estimate", path, "--recipe", recipe, "--one-system", "--json").json
    assert (found["systems"], found["exposure"]) == (1, pytest.approx(600))


def test_outages_after_its_window_are_not_lost_in_silence(recipe, write):
    with pytest.warns(us.RecordWarning, match="1 outage after the recipe's window"):
        us.read(write(NEXT.replace("03.01", "03.02")), recipe=recipe)


def test_every_question_comes_at_once(save, write, run):
    path = write(
        "Date;Stop;Start;Impact\n01/02/2024;08:00;08:30;Full\n02/02/2024;23:30;00:10;Partial\n"
        "03/02/2024;09:00;09:20;Full\n04/02/2024;x;10:00;Full\n05/02/2024;09:00;11:20;Partial\n"
        "06/02/2024;09:00;10:34;Full\n"
    )
    assert run("inspect", path).err.count("Error: ") == 4
    recipe = save(path, "--window", "2024-02-01", "2024-02-11")
    assert asked(path, recipe=recipe)[0] is None
    assert answer_first(recipe) == 4
    with pytest.warns(us.RecordWarning, match="Left out 1 bad row"):
        assert share(us.read(path, recipe=recipe)) == pytest.approx(0.99)
    assert answer_first(save(path, "--recipe", recipe)) == 0


SLOW = ("five-systems.csv", "mixed-fleet.csv")
LOGS = [p.name for p in sorted(CASES.iterdir()) if "roster" not in p.name and p.name not in SLOW]


@pytest.mark.parametrize("name", LOGS)
def test_an_unanswered_recipe_changes_nothing(name, run, tmp_path):
    data, questions = asked(CASES / name)
    if run("inspect", CASES / name, "--save-recipe", "log.toml").code:
        assert data is None
        return
    again, still = asked(CASES / name, recipe=tmp_path / "log.toml")
    assert (again is None) if data is None else (again.equals(data) and still == questions)


@pytest.mark.parametrize(
    ("name", "right"), [("half-dates.xlsx", 0.990423), ("heartbeats.csv", 0.85)]
)
def test_an_answer_gives_the_right_value(name, right, save):
    recipe = save(CASES / name)
    assert answer_first(recipe) == 1
    assert share(us.read(CASES / name, recipe=recipe)) == pytest.approx(right, abs=5e-7)


def test_dates_are_not_swapped_in_an_export_that_is_sound(save):
    answer_first(recipe := save(CASES / "half-dates.xlsx"))
    sound = {"Date": pd.date_range("2023-07-01", periods=20, freq="3D"), "Downtime Minutes": 30}
    with pytest.raises(us.DataError, match="in order only if day and month are left"):
        us.read(pd.DataFrame(sound), recipe=recipe)


def test_states_keep_their_meanings_and_a_new_one_is_asked_about(save, write):
    polls = "time,state\n0,a\n1,a\n2,{}\n3,a\n4,a\n"
    recipe = save(write(polls.format("b")), "--down-state", "b")
    assert share(us.read(write(polls.format("a")), recipe=recipe)) == 1
    with pytest.warns(us.RecordWarning, match="'c', which the recipe does not know"):
        us.read(write(polls.format("c")), recipe=recipe)


def test_its_files_are_found_from_its_own_folder(run, write, tmp_path, monkeypatch):
    (tmp_path / "recipes").mkdir()
    write("Pump\nP1\nP2\nP3\nP4\n", "roster.csv")
    write("start,end\n2024-01-21,2024-01-26\n", "off.csv")
    flags = ("--roster", "roster.csv", "--unmonitored", "off.csv", "--window", *JANUARY)
    run("inspect", write(FIRST), *flags, "--timezone", "Asia/Tokyo", "--save-recipe", "recipes/a")
    assert str(tmp_path) not in (tmp_path / "recipes/a").read_text()
    monkeypatch.chdir(CASES)
    assert share(us.read(write(NEXT), recipe=tmp_path / "recipes/a")) == pytest.approx(0.9875)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_recipe_saved_on_windows(save, write, encoding):
    path = write(FIRST.replace("Restored at", 'Zurück \\ "a"'))
    text = save(path, "--end", 'Zurück \\ "a"', "--window", *JANUARY).read_text(encoding="utf-8")
    again = write(text.replace("\n", "\r\n"), "again.toml", encoding)
    assert share(us.read(path, recipe=again)) == pytest.approx(0.99)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("start = 'a'", "format_version = 1"),
        ("format_version = 2", "Upgrade upstate"),
        ("format_version = 1\nday_first = true", "Did you mean dayfirst"),
        ("format_version = 1\nsilence = 'off'", "In the recipe.*silence=.*one of"),
        ("format_version = 1\nend = “End”", "straight quotes.*end = “End”"),
        ("format_version = 1\nanswer_1 = {end='a'}\nanswer_1 = {end='b'}", "each name once"),
    ],
)
def test_a_faulty_recipe(write, text, message):
    with pytest.raises(us.DataError, match=message):
        us.read(write(FIRST), recipe=write(text, "log.toml"))


def test_a_recipe_cannot_take_the_place_of_its_file(run, write):
    path = write(FIRST)
    assert "overwrite the input" in run("inspect", path, "--save-recipe", path).err
    assert path.read_text() == FIRST


def test_a_recipe_of_format_1(write):
    text = (
        NEXT.replace("Crew", "Crew;Impact").replace("x\n", "x;Full\n").replace("y\n", "y;Partial\n")
    )
    data = us.read(write(text), recipe=Path(__file__).parents[1] / "saved" / "recipe-1.toml")
    with collect_warnings():
        equivalent = us.estimators.equivalent_availability(data)["estimate"]
    assert (share(data), equivalent) == pytest.approx((1 - 6 / 480, 1 - 11.4 / 480))


def test_a_week_in_which_fewer_systems_failed(recipe, write):
    path = write(NEXT.replace("P2", "P1"))
    recipe.write_text(recipe.read_text().replace("systems_seen = 1", "systems_seen = 2"))
    with pytest.warns(us.RecordWarning, match="has 1 system, and had 2"):
        us.read(path, recipe=recipe)
    assert share(us.read(path, recipe=recipe, fleet_size=2)) == pytest.approx(0.98)
