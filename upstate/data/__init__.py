"""The shared dataset, and the ways to make one."""

from importlib import import_module
from typing import Any

from upstate.data.making.durations import from_cycles
from upstate.data.making.truncating import truncate
from upstate.moved import old_names

__all__ = ["combine", "example", "from_cycles", "read", "truncate"]


def __getattr__(name: str) -> Any:
    """Import and return `read`, `example`, `combine` or a module that this package once had."""
    if name in ("read", "example", "combine"):  # these are in layers that build on this one
        return getattr(import_module("upstate"), name)
    return old_names(__name__)(name)
