"""The structure of the package, from its source: imports in functions and for typing count."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import pytest

import upstate.models.candidates

ROOT = Path(upstate.__file__).parent
TREES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__"): (
        ast.parse(path.read_text(encoding="utf-8"))
    )
    for path in ROOT.rglob("*.py")
}
BELOW = {
    "errors": set(),
    "compat": set(),
    "moved": set(),
    "data": {"errors", "moved"},
    "reading": {"data"},
    "renewal": {"data"},
    "estimators": {"renewal"},
    "probability": {"data", "compat"},
    "inference": {"probability"},
    "models": {"inference", "estimators"},
    "distributions": {"models"},
    "forecasting": {"models"},
    "validation": {"forecasting"},
    "report": {"validation"},
}
# Results render themselves on request.
EXCEPTIONS = {
    ("upstate.validation.comparison.result", "upstate.report.html"),
    ("upstate.data.results.shown", "upstate.report.displays"),
}


def imports(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), "imports are absolute"
            for alias in node.names:
                base = getattr(node, "module", None)
                name = f"{base}.{alias.name}" if base else alias.name
                if name.split(".")[0] == "upstate":
                    yield name if name in TREES else base


EDGES = {(name, other) for name, tree in TREES.items() for other in imports(tree)}


def layer(module):
    return [*module.split("."), "the whole package"][1]


def reachable(name):
    return {name}.union(*map(reachable, BELOW[name]))


def test_a_layer_imports_only_from_those_below_it():
    top = {"the whole package", "__main__", "cli"}
    assert {layer(name) for name in TREES} - top == set(BELOW)
    wrong = {(a, b) for a, b in EDGES if layer(a) in BELOW and layer(b) not in reachable(layer(a))}
    assert wrong == EXCEPTIONS


def test_there_is_no_circle_of_imports():
    def order(edges):
        return list(
            graphlib.TopologicalSorter(
                {name: {b for a, b in edges if a == name} for name in TREES}
            ).static_order()
        )

    assert len(order(EDGES - EXCEPTIONS)) == len(TREES)
    with pytest.raises(graphlib.CycleError):
        order(EDGES)


def test_nothing_reaches_into_the_underscored_names_of_another_object():
    def private(name):
        return name.startswith("_") and not name.endswith("__")

    # Documented names of named tuples, `sys` and `os`, and PyMC's registers for a distribution.
    public = {"_replace", "_asdict", "_logprob", "_support_point", "_change_dist_size"}
    public |= {"_logcdf", "_icdf", "_getframe", "_exit"}
    found = [
        f"{module}:{node.lineno}"
        for module, tree in TREES.items()
        for node in ast.walk(tree)
        if (
            isinstance(node, ast.Attribute)
            and private(node.attr)
            and node.attr not in public
            and ast.unparse(node.value) not in ("self", "cls", "super()")
        )
        or (isinstance(node, ast.ImportFrom) and any(private(a.name) for a in node.names))
    ]
    assert not found


def test_a_fit_can_reach_no_particular_model():
    """So it cannot ask which one it has, by itself or through any module that it uses."""

    def used_by(module):
        found, new = set(), {module}
        while new:
            found |= new
            new = {b for a, b in EDGES - EXCEPTIONS if a in new} - found
        return found

    homes = {
        getattr(upstate.models, name).__module__ for name in upstate.models.candidates.exported()
    }
    assert len(homes) >= 6 and homes <= used_by("upstate.models")
    assert not homes & used_by("upstate.models.fits.fit")


@pytest.mark.parametrize(
    "code",
    [
        "from upstate import cli; cli.app(['estimate', '--example'], standalone_mode=False)",
        "import upstate as us; us.models.Renewal().fit(us.example(), 'importance')",
    ],
)
def test_the_quick_paths_load_nothing_heavy(code):
    heavy = {"pymc", "pytensor", "arviz", "matplotlib", "numba", "scipy.stats"}
    code += f"; import sys; assert not {heavy} & set(sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
