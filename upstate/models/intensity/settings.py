"""The default priors of `Intensity`, and every constant that was tuned for it.

Times are shares of the record's span unless they say otherwise, so no unit of time bears on a fit.
`python -m benchmarks.forecasts left_out` learns `LEARNT` from real records. The rest was chosen by
that command's backtests, with all of the records in view.
"""

import numpy as np

from upstate.probability.priors import Prior, around

LEARNT = {
    "swing": around(0.64, 0.75),
    "burst": around(0.5, 0.71),
    "relapse_soon": Prior("Normal", mu=1.38, sigma=1.04),
    "relapse_later": Prior("Normal", mu=0.43, sigma=0.58),
}
"""How real systems differ in each parameter, with every trade counted alike."""

CALM = {
    "swing": around(0.03, 0.7),
    "burst": around(0.03, 0.7),
    "trend": around(0.02, 1),
    "season_year": around(0.03, 1),
    "relapse_soon": Prior("Normal", mu=0, sigma=0.2),
    "relapse_later": Prior("Normal", mu=0, sigma=0.1),
}
"""A textbook system, whose rate is as good as constant."""
CALM_EVIDENCE = 12.0
"""A record is given those priors if it is this many times as likely under them. With less, short
records of real systems are taken for calm, and their forecasts are too narrow."""

CHOSEN = {
    "trend": around(0.06, 1.5),
    "mix": Prior("Normal", mu=0, sigma=2),
    "season_year": around(0.55, 0.9),
    "season_week": around(0.5, 0.8),
    "season_day": around(0.5, 0.8),
    "stop_jitter": around(0.05, 1.5),
    "stop_spread": around(0.3, 1),
    "stop_skip": Prior("Beta", alpha=0.5, beta=10),
}
"""Broad priors that were chosen, and not learnt. That of `season_year` is three or four times what
the records' evidence would give, since otherwise a first quiet summer is taken to last."""

VAGUE = 2.0
"""The standard deviation, in logs, of the prior of a time. Its median is the record's own."""
NO_OUTAGE = 0.1
"""A record with no outage, or only regular stops, counts as having this many for that median."""
EFFECT = 1.0
"""The prior's standard deviation of the change in the log rate with one of a covariate."""

# The level

STEPS = 40
"""The record is cut into this many steps, which are finer toward the present. More gain nothing."""
LEVEL_MEMORY = 1.0
"""The level forgets over this time. With less, a lasting improvement is expected to be undone."""
BURST_MEMORY = 0.01
"""A burst dies away over this time. With less, one wet month is taken for a new level."""
TREND_MEMORY = 0.3
"""A trend goes on for about this long, ever more slowly. Real ones seldom last."""
KINDS_ALIKE = 0.85
"""The correlation between the movements of short outages and those of long ones."""
CEILING = 10.0
"""No rate to come exceeds that of the record's busiest step by more than this factor."""

# Conditions

RELAPSE_AGES = (0.02, 0.2)
"""`relapse_soon` and `relapse_later` hold until these shares of the mean up time after a repair."""
LEAST_YEARS = 0.5
"""A dated record of this many years is allowed a season over the year."""
LEAST_YEARS_OF_FLEET = 1.9
"""A fleet's counts are so exact that any drift passes for a season, until the months recur."""
SEASON_SMOOTHNESS = {"year": 2.0, "week": 0.5, "day": 1.0}
"""A season's harmonic h has a size in proportion to h to minus this power."""

# Lengths

CELL_WIDTH = 0.25
"""The width of a cell of lengths, in logs. A wider one would bias the mean length."""
EMPTY_CELL = 0.3
"""The prior's count of outages in a range of lengths that the record has not shown."""
FILLED_CELL = 0.05
"""The same in a cell that has outages. It is small, so that rare long ones are not overcounted."""
BEYOND_THE_LONGEST = 0.7
"""The prior's count of outages that are longer than any on record, under the heaviest tail."""
HEAVIEST_TAIL = float(np.log2(1.6))
"""An outage that has outlasted all others goes on, in the median, for at most 0.6 of its age."""
TAIL_OUTAGES, TAIL_PRIOR_OUTAGES = 10, 2
"""So many of the longest outages may show a lighter tail, against so many for the heaviest."""
TAIL_THINNING = 1.7
"""A tail's share of the heaviest is raised to this power, since a light one goes on thinning."""
TAIL_DOUBT = 0.03
"""The prior's standard deviation of log `tail`. One open outage must not be able to move it far."""

# Fleets

OF_SYSTEMS = {
    "spread_short": around(0.5, 1),
    "spread_long": around(0.4, 1),
    "alike": Prior("TruncatedNormal", mu=0.5, sigma=0.6, lower=-1, upper=1),
    "spread_length": around(0.25, 1),
    "own_swing": around(0.15, 1),
    "own_burst": around(0.15, 1),
}
"""Broad priors for how far a fleet's systems differ. A fleet of any size soon outweighs them."""
SHARED_LEVEL_MEMORY = 0.5
"""A fleet's shared level forgets over this time. With more, a good month is taken to last.
With less, stops that hit many at once pass for moves of the level, and widen the total too much."""
SHARED_BURST_MEMORY = 0.003
"""A burst that a fleet shares, such as a storm or a power cut, is briefer than one system's."""
STEPS_IN_OWN = 4
"""A system's own level is constant through so many of the steps, since it has few outages."""
OWN_MEMORY = 0.3
"""A system's own level forgets over this time."""
OWN_KINDS_ALIKE = 0.6
"""The correlation between the movements of a system's short outages and those of its long ones."""
UNREST = 0.8
"""The standard deviation, in logs, of how restless a system is beside the others. With less, one
system's leap to a new level is taken for a run of bursts."""
LEAST_IN_BAND = 15
"""A band of lengths is made only if it has so many outages, and leaves as many."""
VALLEY_DEPTH = 4.0
"""Lengths fall into two groups if some are this many times rarer than those on both sides."""
LENGTHS_HALF_LIFE = 0.25
"""An outage of this age counts half in a fleet's law of lengths, which drifts as its rates do."""
LENGTHS_TRUST = 0.64
"""Under those weights, outages that are spread over the record are worth this share of as many."""
INTERVALS_TO_SHOW = 3
"""A system that has run for fewer of the fleet's intervals between stops cannot show its own."""
LEAST_TIMETABLES, LEAST_STOP_DOUBT = 5, 0.25
"""With so many timetables, the priors of their lengths are as wide as they differ, or this wide."""
FARTHEST_TIMETABLE = 4.0
"""No timetable lies more than this many of those priors' standard deviations from the median."""

# Regular stops

STOP_EVIDENCE = 3.0
"""The log odds against chance that a run of stops needs. With less, chance runs are believed."""
STOP_DOMINANCE = 2.0
"""Those odds are multiplied by the run's share of the downtime to this power."""
MOST_SKIPPED = 1 / 3
"""The share of its turns that a run may miss. A stop on every working day misses two in seven."""
LEAST_COVERED = 0.5
"""The share of the record through which a run must have lasted, to be expected to go on."""
