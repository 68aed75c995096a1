import ast
import subprocess
import sys
from pathlib import Path

import pytest

import upstate

ROOT = Path(upstate.__file__).parent
ALLOWED = {
    "data": set(),
    "renewal": {"data"},
    "estimators": {"data", "renewal"},
    "models": {"data", "renewal"},
    "validation": {"data", "renewal", "estimators", "models"},
    "report": {"data", "renewal", "estimators", "models", "validation"},
}
# A comparison renders itself on request, for `result.to_html`.
EXCEPTIONS = {("validation/result.py", "report")}


def imported_layers(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), f"{path} has a relative import"
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                parts = (prefix + alias.name).split(".")
                if parts[0] == "upstate":
                    yield parts[1] if len(parts) > 1 else "the whole package"


def test_a_layer_imports_only_from_those_above_it():
    found = {
        (path.relative_to(ROOT).as_posix(), other)
        for layer, allowed in ALLOWED.items()
        for path in (ROOT / layer).rglob("*.py")
        for other in imported_layers(path)
        if other not in allowed | {layer, "errors"}
    }
    assert found == EXCEPTIONS


@pytest.mark.parametrize(
    "code",
    [
        "from upstate import cli; cli.app(['estimate', '--example'], standalone_mode=False)",
        "import upstate as us; us.models.CopulaAR().fit(us.example(), 'importance')",
    ],
)
def test_the_quick_paths_load_nothing_heavy(code):
    code += (
        "; import sys; assert not {'pymc', 'pytensor', 'arviz', 'matplotlib'} & set(sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
