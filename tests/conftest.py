import json
import os
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from upstate import cli
from upstate.__main__ import spend_memory_for_speed

# The workers of `pytest -n` inherit this. Each has one core, on which BLAS threads only compete.
os.environ.setdefault("OMP_NUM_THREADS", "1")
spend_memory_for_speed()

PUBLIC = Path(os.environ.get("UPSTATE_PUBLIC_DATA", Path(__file__).parents[2] / "shared" / "data"))


def pytest_configure(config):
    # The everyday tests run each small graph a few times, which is quicker than compiling it to C.
    if config.option.markexpr == "not slow":
        os.environ.setdefault("PYTENSOR_FLAGS", "cxx=")


@pytest.fixture(scope="session")
def public():
    """The folder of other people's records, which are not part of this repository."""
    if not PUBLIC.is_dir():
        pytest.skip("the public records are not here")
    return PUBLIC


@pytest.fixture
def write(tmp_path):
    def write(content, name="record.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    """Run the command in this process, in an empty folder."""

    def run(*arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", ["upstate", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            cli.main()
        out, err = capsys.readouterr()
        parsed = json.loads(out) if "--json" in arguments and not stop.value.code else None
        return SimpleNamespace(code=stop.value.code, out=out, err=err, json=parsed)

    return run
