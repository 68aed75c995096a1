"""Put a second core to use the first time that the models' loops are compiled.

Numba compiles one function at a time, under the interpreter's lock. So another process compiles
some of them into Numba's cache, while this one gets on with the other models.
"""

import os
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress

import joblib

from upstate.models import BEAR1, EAR1, Model
from upstate.probability import moran_downton, place_filter

_LOOPS = {BEAR1: moran_downton.score, EAR1: place_filter.run}
_CALL_EACH = """
import gc, os, sys, upstate
gc.disable()
sys.modules["dask"] = None
for name in sys.argv[1:]:
    model = getattr(upstate.models, name)()
    params = dict.fromkeys(model.ranges, 0.5)
    model.log_likelihood(params, model.simulate(params, 5))
os._exit(0)
"""


@contextmanager
def aside(models: Iterable[Model]) -> Iterator[tuple[list[str], Callable[[], object]]]:
    """Yields the names of the models that are being compiled, and a function that waits for them.

    If the process fails, they are compiled when they are called, as usual.
    """
    kinds, process = set(map(type, models)), None
    names = [
        kind.__name__ for kind, loop in _LOOPS.items() if kind in kinds and loop.awaits_cache()
    ]
    if names and len(kinds) > len(names) and joblib.cpu_count() > 1 and not hasattr(sys, "frozen"):
        with suppress(OSError):
            process = subprocess.Popen(
                [sys.executable, "-P", "-c", _CALL_EACH, *names],
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
    if process is None:
        yield [], lambda: None
        return
    try:
        yield names, process.wait
    finally:
        process.kill()
        process.wait()
