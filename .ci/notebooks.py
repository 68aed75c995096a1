"""Run every notebook in an empty folder, and compare what it shows with what it has stored.

As for the manual's samples, the words must match and the numbers may differ. `--write NOTEBOOK...`
stores the present output instead.
"""

import copy
import re
import sys
import tempfile
from collections import Counter
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from samples import ROOT, words

TIMEOUT = 600  # seconds for a cell
BY_CHANCE = re.compile(r"0x[0-9a-f]+|[-−]{2,}|\w+_(up|down),?")
"""Addresses, rules as wide as a number, and the parameters that a warning picks out."""


def shown(cell: nbformat.NotebookNode) -> Counter[str]:
    """The words of a cell's text and warnings. Rows that are ranked by chance may change places."""
    texts = []
    for output in cell.get("outputs", []):
        if output.get("name") == "stderr":  # the rest is progress, or hangs on a compiler's cache
            texts += re.findall(r"\b(?!Numba)\w+Warning: .*", output.text)
        else:
            texts.append(output.get("text") or output.get("data", {}).get("text/plain", ""))
    return Counter(words(BY_CHANCE.sub("", " ".join(texts))))


def run(write: bool, path: Path) -> str:
    """Returns what is stale."""
    stored = nbformat.read(path, as_version=4)
    fresh = copy.deepcopy(stored)
    with tempfile.TemporaryDirectory() as folder:
        place = {"metadata": {"path": folder}}
        NotebookClient(fresh, timeout=TIMEOUT, resources=place, record_timing=False).execute()
    print(f"{path.name}: ran {len(fresh.cells)} cells", flush=True)
    if write:
        fresh.metadata.pop("widgets", None)
        for cell in fresh.cells:
            cell.metadata.pop("execution", None)
        nbformat.write(fresh, path)
        return ""
    faults = [
        f"In {path.name}, this cell's stored output is stale:\n{old.source}\n"
        f"It has {[*shown(old) - shown(new)]}, and lacks {[*shown(new) - shown(old)]}."
        for old, new in zip(stored.cells, fresh.cells, strict=True)
        if shown(old) != shown(new)
    ]
    return "\n".join(faults)


if __name__ == "__main__":
    named = [Path(name) for name in sys.argv[1:] if name != "--write"]
    paths = named or sorted(ROOT.glob("notebooks/*.ipynb"), reverse=True)
    sys.exit("\n".join(filter(None, (run("--write" in sys.argv, path) for path in paths))) or 0)
