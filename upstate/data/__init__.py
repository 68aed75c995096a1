"""The shared dataset, and the ways to make one."""

from upstate.data.combining import combine
from upstate.data.dataset import from_cycles, truncate
from upstate.data.examples import example
from upstate.data.reading import read

__all__ = ["combine", "example", "from_cycles", "read", "truncate"]
