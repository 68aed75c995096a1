import re
import shlex

import pytest
import typer

import upstate as us
from upstate import cli


def test_report_on_the_example(run, tmp_path):
    done = run(
        "report", "--example", "--target", 0.99, "--model", "CopulaAR", "--save", "r.nc", "--json"
    )
    assert done.code == 0 and done.json["cycles"] == 179
    assert done.json["availability"]["lower"] < 0.98246 < done.json["availability"]["upper"]
    assert done.json["target"]["long_run"] < 0.05
    assert "simulated" in done.err and "simulated" in (tmp_path / "report.html").read_text()
    again = run("calibrate", "r.nc", "--method", "auto", "--replicates", 50)
    assert again.code == 0 and "posterior of CopulaAR" in again.out


@pytest.mark.parametrize(
    ("arguments", "cycles", "expected"),
    [
        (["github-trace.csv"], 229, 0.975665),
        (["github-incidents.csv"], 696, 0.925375),
        (["github-incidents.csv", "--where", "impact != maintenance"], 708, 0.953382),
        (["gpu-faults.json", "--window", 0, 349], 799, 0.959919),
        (["gpu-faults.json", "--window", 0, 349, "--fleet-size", 400], 968, 0.976853),
    ],
)
def test_public_records(run, public, arguments, cycles, expected):
    found = run("estimate", public / arguments[0], *arguments[1:], "--json").json
    assert (found["cycles"], round(found["availability"]["estimate"], 6)) == (cycles, expected)


def test_the_textbook_interval_is_far_narrower_on_the_github_trace(run, public):
    rows = {
        row["method"]: row
        for row in run("estimate", public / "github-trace.csv", "--json").json["intervals"]
    }
    assert [round(rows["exponential"][end], 4) for end in ("lower", "upper")] == [0.9709, 0.9797]
    assert rows["auto"]["lower"] < 0.96 and rows["auto"]["upper"] > 0.985


def test_inspect_and_the_reading_flags(run, write):
    path = write(
        "von;bis;Art;Anlage\n01.02.2024 10:00;01.02.2024 12:00;PM;a\n02.02.2024 "
        "10:00;02.02.2024 11:00;Defekt;a\n"
    )
    flags = [
        "--start",
        "von",
        "--end",
        "bis",
        "--day-first",
        "--system",
        "anlage",
        "--timezone",
        "Europe/Berlin",
    ]
    flags += [
        "--window",
        "2024-02-01",
        "2024-02-03",
        "--planned",
        "Art=PM",
        "--planned-as",
        "exclude",
    ]
    flags += [
        "--roster",
        write("a\nb\n", "roster.txt"),
        "--unmonitored",
        "2024-02-02 20:00..2024-02-03",
    ]
    assert run("inspect", path, *flags, "--json").json["exposure"] == 2 * 44 - 2
    shown = run("inspect", path, *flags).out
    assert all(
        text in shown
        for text in ("start = 'von'", "hours", "left out of the clock", "never failed")
    )


def test_calibrate(run, tmp_path):
    arguments = [
        "EAR1",
        "-p",
        "mean_up=6",
        "-p",
        "mean_down=2",
        "-p",
        "rho_up=0,0.5",
        "-n",
        "25,75",
    ]
    done = run(
        "calibrate",
        *arguments,
        "--method",
        "iid",
        "--replicates",
        200,
        "-o",
        "s.nc",
        "--plot",
        "s.png",
        "--json",
    )
    params = {"mean_up": 6, "mean_down": 2, "rho_up": [0, 0.5]}
    expected = us.validation.calibrate("EAR1", params, [25, 75], ["iid"], 200)["coverage"]
    assert [cell["coverage"] for cell in done.json["cells"]] == expected.values.ravel().tolist()
    assert {path.name for path in tmp_path.iterdir()} == {"s.nc", "s.png"}


@pytest.mark.parametrize("command", ["estimate", "report"])
@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        (None, [], "No such file"),
        ("up,down\n1,2\n3,4\n", ["--down", "repair"], "no column 'repair'"),
        ("up,down\n-1,2\n3,4\n", [], "Row 2, column 'up'"),
        ("up,down\n1,x\n3,4\n", [], "Row 2, column 'down'"),
        ("up,down\n1,2\n", [], "Too few cycles"),
        ("up,down\n1,2\n3,4\n", ["--level", 95], "level"),
        ("up,down\n1,2\n3,4\n", ["-o", "missing/out.csv"], "does not exist"),
        ("up,down\n1,2\n3,4\n", ["-o", "record.csv"], "overwrite"),
    ],
)
def test_bad_input_gets_one_message_and_exit_2(run, write, tmp_path, command, text, flags, message):
    done = run(command, "record.csv" if text is None else write(text), *flags)
    assert (done.code, done.out) == (2, "")
    assert message in done.err and done.err.count("\n") == 1
    assert not (tmp_path / "report.html").exists()


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("start,end\n", ["--window", 0, 720]),
        ("start,end\n5,5.5\n", ["--window", 0, 720]),
        ("up,down\n3,0\n4,1\n5,2\n", []),
        ("up,down\n" + "10,1\n" * 20, []),
    ],
)
@pytest.mark.slow
def test_sparse_records_get_a_report_with_a_warning(run, write, text, flags):
    done = run("report", write(text), *flags, "--model", "Renewal", "--model", "EAR1", "--json")
    assert done.code == 0 and "SparseDataWarning" in done.err
    assert done.json["availability"]["lower"] < done.json["availability"]["upper"]


@pytest.mark.parametrize("name", typer.main.get_command(cli.app).commands)
def test_help_is_in_plain_words_with_examples_that_parse(run, name):
    command, shown = typer.main.get_command(cli.app).commands[name], run(name, "--help").out
    assert not re.search(r"<[a-z]", shown)
    assert name == "inspect" or len(shown.splitlines()) < 60
    flags = {flag for own in command.params for flag in own.opts if flag.startswith("--")}
    assert flags <= set(re.findall(r"--[\w-]+", shown))
    examples = re.findall(rf"^  upstate {name} (.*)", shown, re.M)
    assert examples
    for example in examples:
        assert command.make_context(name, shlex.split(example)).params
