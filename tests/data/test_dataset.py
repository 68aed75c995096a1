import numpy as np
import pytest

import upstate as us
from upstate.data.saving.writing import replacing


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([-1, 2, 3], [1, 1, 1]), "Row 1 .*column 'up'.*-1"),
        (([1, 2, 3], [1, np.nan, 1]), "Row 2 .*column 'down'"),
        (([1, "x", 3], [1, 1, 1]), "Row 2 .*'x'"),
        (([1, 2, 3], [1, 1]), "one value per cycle"),
        (([], []), "at least one cycle"),
        (([1, 2], [1, 1], [0, 2]), "Row 2 .*up_censored"),
        (([1, 2], [1, 1], None, None, ["a", None]), "Row 2 .*system"),
        (([1, 2], [1, 1], None, None, None, 0), "resolution"),
    ],
)
def test_bad_input_is_located(arguments, message):
    with pytest.raises(us.DataError, match=message):
        us.from_cycles(*arguments)


def test_mixed_systems_are_grouped_in_order():
    data = us.from_cycles([5, 1, 6, 2], [50, 10, 60, 20], [1, 0, 0, 0], system=list("baba"))
    assert data["up"].values.tolist() == [5, 6, 1, 2]
    assert data["down"].values.tolist() == [50, 60, 10, 20]
    assert data["up_censored"].values.tolist() == [True, False, False, False]
    assert "grouped" in data.attrs["notes"]


@pytest.mark.parametrize("step", [1, 0.1, 1 / 60, 15, 1e-6, 1e9, 1 / 3600])
def test_resolution_is_the_common_step(step):
    up, down = np.random.default_rng(0).integers(1, [[900_000], [5000]], (2, 40))
    assert us.from_cycles(up * step, down * step).attrs["resolution"] == pytest.approx(step, 1e-9)


def test_resolution_survives_printing_and_is_tiny_when_unrounded():
    rng = np.random.default_rng(1)
    printed = np.round(rng.integers(60, 400, (2, 50)) / 60, 7)
    assert us.from_cycles(*printed).attrs["resolution"] == pytest.approx(1 / 60, 1e-6)
    assert us.from_cycles(*rng.exponential(size=(2, 50))).attrs["resolution"] < 2e-6


def test_sorted_durations_warn():
    with pytest.warns(us.RecordWarning, match="sorted by size"):
        us.from_cycles(np.arange(12.0), np.random.default_rng(0).random(12))


def test_truncate_cuts_the_running_spell_and_pads():
    data = us.truncate(us.from_cycles([[4, 4, 4], [9, 9, 9]], [[1, 1, 1], [2, 2, 2]]), 10.5)
    assert data["up"].values.tolist() == [[4, 4, 0.5], [9, 0, 0]]
    assert data["down"].values.tolist() == [[1, 1, 0], [1.5, 0, 0]]
    assert data["up_cut"].values.tolist() == [[0, 0, 2], [0, 3, 3]]
    with pytest.raises(us.DataError, match="shorter"):
        us.truncate(data, 11)


def test_examples():
    assert us.example("proschan")["up"].sum() == 1788
    data = us.example()
    assert "simulated" in data.attrs["notes"]
    assert us.estimators.check_assumptions(data)["serial_dependence"]


def test_a_failed_write_leaves_the_old_file(tmp_path):
    target = tmp_path / "out.txt"
    target.write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(target) as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_truncate_keeps_covariates():
    data = us.from_cycles(
        [5, 5, 5, 9], [1, 1, 1, 1], system=[0, 0, 0, 1], covariates={"k": [1, 2, 3, 4]}
    )
    stopped = us.truncate(data, 8)
    assert stopped["k"].values.tolist() == [1, 2, 4] and stopped.attrs["covariates"] == "k"
