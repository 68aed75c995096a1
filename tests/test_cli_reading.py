"""The flags for reading, as a user types them."""


def test_several_files_with_a_roster_and_service_hours(run, write):
    write("Pump,start,end\nA,2024-03-04 09:00,2024-03-04 10:00\n", "a.csv")
    write("Pump,start,end\nA,2024-03-05 09:00,2024-03-05 11:00\n", "b.csv")
    write("Pump,start,end,Site\nA,2024-03-04,2024-03-11,N\nB,2024-03-08,2024-03-11,S\n", "r.csv")
    hours = ["--service-hours", "Mon-Fri 08:00-18:00", "--service-hours", "Sat 08:00-10:00"]
    done = run("inspect", "a.csv", "b.csv", "--roster", "r.csv", "--keep", "Site", *hours, "--json")
    assert (done.json["exposure"], done.json["systems"], done.json["rows"]) == (52 + 12, 2, 2)


def test_no_input_is_overwritten(run, write):
    for name in ("a.csv", "b.csv", "r.csv"):
        write("up,down\n5,1\n3,2\n", name)
    for output in ("b.csv", "r.csv"):
        done = run("estimate", "a.csv", "b.csv", "--roster", "r.csv", "-o", output)
        assert done.code and "overwrite the input" in done.err
