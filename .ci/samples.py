"""Run every code sample of the README, the docs and past releases, each page in an empty folder."""

import os
import re
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
ENVIRONMENT = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}


def run(page: Path) -> str:
    """A page's shell samples, then its Python samples as one program. Returns what went wrong."""
    blocks = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)
    if unknown := {language for language, _ in blocks} - {"sh", "python"}:
        return f"{page.relative_to(ROOT)} has samples that cannot be run: {unknown}"
    # The two commands that make an environment are run by .ci/run itself.
    commands = [["bash", "-ec", c] for kind, c in blocks if kind == "sh" and "-m venv" not in c]
    commands.append([sys.executable, "-c", "\n".join(c for kind, c in blocks if kind == "python")])
    with tempfile.TemporaryDirectory() as folder:
        for command in commands:
            with tempfile.TemporaryFile("w+") as log:
                done = subprocess.run(
                    command, cwd=folder, env=ENVIRONMENT, stdout=log, stderr=log, timeout=400
                )
                log.seek(0)
                if done.returncode:
                    return f"{page.relative_to(ROOT)} failed:\n{command[-1]}\n{log.read()[-3000:]}"
    print(f"{page.relative_to(ROOT)}: ran {len(blocks)} samples", flush=True)
    return ""


if __name__ == "__main__":
    with ThreadPoolExecutor(2) as pool:
        pages = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("tests/promises/*/*.md")]
        failures = list(pool.map(run, pages))
    sys.exit("\n".join(filter(None, failures)) or 0)
