"""The shared dataset, and the ways to make one."""

from upstate.data.dataset import from_cycles, truncate
from upstate.data.examples import example
from upstate.data.reading import read

__all__ = ["example", "from_cycles", "read", "truncate"]
