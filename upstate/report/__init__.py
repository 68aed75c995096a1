"""Plots, each of which returns a matplotlib Figure, and a table for print.

matplotlib loads when a plot is first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from upstate.report.contract_plots import plot_budget, plot_plan
    from upstate.report.journal import table
    from upstate.report.monitor_plot import plot_monitor
    from upstate.report.pit_plot import plot_pit
    from upstate.report.record_plots import plot_curves, plot_intervals, plot_systems, plot_timeline
    from upstate.report.scenario_plot import plot_what_if
    from upstate.report.study_plots import plot_coverage, plot_levels, plot_ranks, plot_zip
    from upstate.report.time_plots import (
        plot_availability,
        plot_failures,
        plot_forecast,
        plot_simulations,
    )

__all__ = [
    "plot_availability",
    "plot_budget",
    "plot_coverage",
    "plot_curves",
    "plot_failures",
    "plot_forecast",
    "plot_intervals",
    "plot_levels",
    "plot_monitor",
    "plot_pit",
    "plot_plan",
    "plot_ranks",
    "plot_simulations",
    "plot_systems",
    "plot_timeline",
    "plot_what_if",
    "plot_zip",
    "table",
]
_HOMES = (
    "journal",
    "contract_plots",
    "record_plots",
    "study_plots",
    "time_plots",
    "pit_plot",
    "scenario_plot",
    "monitor_plot",
)


def __getattr__(name: str) -> Any:
    """Return the public plot or table of this name, importing its module on first use."""
    if name in __all__:
        for home in _HOMES:
            if function := getattr(import_module(f"{__name__}.{home}"), name, None):
                return function
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
