"""Run every code sample of the README, the docs and past releases, each page in an empty folder.

A `text` block shows what the sample before it prints. Its words must match; its numbers may differ,
as they do between versions of NumPy. `--write PAGE...` puts the present output in its place.
"""

import os
import re
import subprocess
import sys
import tempfile
import textwrap
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
ENVIRONMENT = os.environ | {
    "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
    "COLUMNS": "100",
}
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.S | re.M)
NEXT = "-- next sample --\n"


def printed(command: list[str], folder: str) -> str:
    # Files, since a pipe would stay open for as long as any process that a sample started.
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        done = subprocess.run(
            command, cwd=folder, env=ENVIRONMENT, stdout=out, stderr=err, timeout=400
        )
        out.seek(0), err.seek(0)
        if done.returncode:
            raise ValueError(f"this failed:\n{command[-1]}\n{err.read()[-3000:]}")
        return out.read()


def outputs(blocks: list[tuple[str, str]]) -> dict[int, str]:
    """By each sample's place. The shell's run first, and then Python's as one program."""
    if unknown := {language for language, _ in blocks} - {"sh", "python", "text"}:
        raise ValueError(f"these samples cannot be run: {unknown}")
    python = {k: code for k, (language, code) in enumerate(blocks) if language == "python"}
    program = f"\nprint({NEXT!r}, end='')\n".join(python.values())
    with tempfile.TemporaryDirectory() as folder:
        found = {
            k: printed(["bash", "-ec", code], folder)
            for k, (language, code) in enumerate(blocks)
            if language == "sh" and "-m venv" not in code  # .ci/run runs those itself
        }
        each = printed([sys.executable, "-c", program], folder).split(NEXT)
    return found | dict(zip(python, each, strict=False))


def words(text: str) -> list[str]:
    return re.sub(r"[-+\d.,]*\d[\d.,]*(e[-+]\d+)?", "0", text).split()


def folded(text: str) -> str:
    """Sentences are wrapped, and the rows of tables are not."""
    fill = partial(textwrap.fill, width=100, break_on_hyphens=False)
    lines = text.strip("\n").split("\n")
    return "".join(f"{x.rstrip() if re.search('  |─', x) else fill(x)}\n" for x in lines)


def run(write: bool, page: Path) -> str:
    """Returns what went wrong."""
    text, name = page.read_text(encoding="utf-8"), page.relative_to(ROOT)
    blocks = list(BLOCK.finditer(text))
    try:
        found = outputs([(block[1], block[2]) for block in blocks])
    except ValueError as error:
        return f"In {name}, {error}"
    for k, block in reversed(list(enumerate(blocks))):
        if block[1] == "text" and write:
            text = text[: block.start(2)] + folded(found[k - 1]) + text[block.end(2) :]
            page.write_text(text, encoding="utf-8")
        elif block[1] == "text" and words(block[2]) != words(found[k - 1]):
            return f"{name} shows\n{block[2]}but its sample prints\n{found[k - 1]}"
    print(f"{name}: ran {len(found)} samples", flush=True)
    return ""


def every_page() -> list[Path]:
    """Today's pages, and those of past releases whose samples today's do not repeat."""
    pages: dict[tuple[str, ...], Path] = {}
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("tests/promises/*/*.md")]:
        blocks = BLOCK.finditer(page.read_text(encoding="utf-8"))
        samples = [block[0] for block in blocks if block[1] != "text" and "-m venv" not in block[2]]
        pages.setdefault(tuple(samples), page)
    return list(pages.values())


if __name__ == "__main__":
    named = [Path(name).resolve() for name in sys.argv[1:] if name != "--write"]
    with ThreadPoolExecutor(2) as pool:
        failures = list(pool.map(partial(run, "--write" in sys.argv), named or every_page()))
    sys.exit("\n".join(filter(None, failures)) or 0)
