"""The monitor's tuned constants. `benchmarks/alarms.py` measures what they give."""

ALLOWANCE = 0.5
"""Taken from each look's normal score. It suits shifts of about one standard deviation or more."""
INDEPENDENT_SIGNS = 2
"""Failures and repairs. The third sign, downtime, follows from those and adds few false alarms."""
LONG_SHARE = 0.2
"""Of the false alarms, the share that is left to the rule for one very long outage."""
FLEET_SHARE = 0.5
"""Of the rest, the share for a fleet's total. Its systems share the remainder equally."""

LEARNING_YEARS, LEARNING_LOOKS = 0.5, 12
"""The history that the first judgement needs. With less, no rank is extreme enough to tell much."""
LEAST_REFERENCES = 8
"""A system with fewer earlier looks to rank among is not judged."""
MEMORY_YEARS, MEMORY_LOOKS = 3.0, 36
"""A look is ranked among this much history, so that a bad past does not hide a relapse for ever."""
FIRST_YEAR_WEIGHT = 0.5
"""Until a year has been seen, a season looks like a change, so evidence counts only this much."""
USUAL_YEARS = 0.5
"""A worse level that lasts so long is the usual one. A season is over by then."""
LEAST_RISE = 1.15
"""A smaller rise is no alarm, however sure. Ranks would notice a minute added to fixed jobs."""
LEAST_WATCHED = 0.2
"""A look with a smaller share of the usual time watched is too noisy to rank."""

SEASON_YEARS = 0.125
"""With one year of history, the looks within this of the same date are of its season."""
NARROWEST_SEASON_YEARS = 0.05
"""More years allow a narrower season, down to this."""
SEASON_ERRORS = 1.0
"""A season counts as a bad one if its mean lies so many standard errors above the whole year's."""

TAIL = 10
"""The longest outages, from which the chance of a still longer one is judged."""
OVER_LONGEST_OUTAGE = 2.0
"""An outage is remarkable only at this multiple of the longest before it: real tails have jumps."""
OVER_LONGEST_SILENCE = 1.5
"""The same for a time with no outage, whose tail is lighter."""
UNUSUAL_SILENCE = 3.0
"""So many mean gaps with no outage are no recovery yet, since the export may have stopped."""
STOPPED_EXPORTS = 0.05
"""How often in a year a steady record may seem to have stopped, by chance."""
LEAST_BEFORE_SILENCE = 10
"""Fewer outages do not show how long a quiet spell can be."""
