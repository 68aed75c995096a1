"""nutpie on `Regimes` and rounded `CopulaAR`, beside an earlier commit. Run it in a clone.

The earlier commit gets one chain for each core, and only the first two records, since it takes
minutes for each.
"""

import argparse
import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.reports import Version
from benchmarks.tables import print_table

RECORDS = ("runescape-game", "whatsapp-users", "netflix-users", "facebook-users", "lanl-2-1")
_SAMPLE = """
import json, sys, time, warnings
import arviz, nutpie, pandas as pd, upstate as us
warnings.simplefilter("ignore")
folder, record, cores, chains, *accepts = sys.argv[1:]
if record == "copula":
    model = us.models.CopulaAR()
    params = dict(mean_up=6, mean_down=2, shape_up=1.5, shape_down=0.8, phi_up=0.5, phi_down=0.3)
    data = model.simulate(params | {"rho": 0.4}, 200, resolution=0.02)
elif record == "github-incidents":
    model = us.models.Regimes()
    data = us.read(f"{folder}/{record}.csv").isel(cycle=slice(-500, None))
else:
    rows = pd.read_csv(f"{folder}/field-records.csv").query("record == @record")
    model, data = us.models.Regimes(), us.from_cycles(rows["up"], rows["down"])
compiled = nutpie.compile_pymc_model(model.to_pymc(data))
for accept in map(float, accepts):
    begin = time.perf_counter()
    trace = nutpie.sample(
        compiled, chains=int(chains), cores=int(cores), seed=1, target_accept=accept,
        progress_bar=False,
    )
    took, draws = time.perf_counter() - begin, trace["posterior"]
    r_hat = max(float(arviz.rhat(draws[name].values)) for name in model.ranges)
    diverged = float(trace["sample_stats"]["diverging"].mean())
    print(json.dumps([float(arviz.ess(draws["availability"].values)) / took, r_hat, diverged]))
"""


def _sampled(version: Version, *arguments: object) -> list[list[float]]:
    lines = version.python("-c", _SAMPLE, *arguments).output.splitlines()
    return [json.loads(line) for line in lines if line.startswith("[")]


def rows(
    now: Version, earlier: Version, folder: Path, records: list[str], cores: int
) -> Iterator[list[str]]:
    for record in records:
        usual, careful = _sampled(now, folder, record, cores, 4, 0.8, 0.9)
        ratio = ""
        if record not in RECORDS:
            ratio = f"{usual[0] / _sampled(earlier, folder, record, cores, cores, 0.8)[0][0]:.0f}"
        cells = (f"{r_hat:.3f}, {diverged:.2%}" for _, r_hat, diverged in (usual, careful))
        yield [record, f"{usual[0]:.3g}", ratio, *cells]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("records", nargs="*", default=["copula", "github-incidents", *RECORDS])
    parser.add_argument("--folder", type=Path, required=True, help="holds the public records")
    parser.add_argument("--against", default="51f8722")
    parser.add_argument("--cores", type=int, default=1)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        now = Version.of(None, Path(scratch) / "now")
        earlier = Version.of(arguments.against, Path(scratch) / "earlier")
        print_table(
            ["Record", "Draws a second", "Ratio", "R-hat, divergences", "At target_accept=0.9"],
            rows(now, earlier, arguments.folder.resolve(), arguments.records, arguments.cores),
        )


if __name__ == "__main__":
    main()
