"""One outage that lasts far longer than the record gives reason to expect."""

import numpy as np

from upstate.data.arrays import Array
from upstate.forecasting.monitoring import settings
from upstate.forecasting.monitoring.charts import Episode
from upstate.forecasting.monitoring.looks import Looks

SIGN = "long outage"
_PAST_ROUNDING = 1 + 1e-6  # two polls are just twice one, and no alarm
_PRIOR_SPACINGS = 1  # a short record's tail is drawn toward Pareto's with index 1, by this many


def limit(longest: Array, outages: int, years: float, false_alarms: float) -> float:
    """The length that an outage exceeds so many times a year, given the longest so far in order.

    Above the least of those the tail is taken as Pareto's, whose index is integrated out. A
    lighter tail exceeds the limit more seldom.
    """
    spacings = len(longest) - 1 + _PRIOR_SPACINGS
    total = np.log(longest / longest[0]).sum() + _PRIOR_SPACINGS
    in_tail_a_year = min(len(longest), outages) / years
    beyond = total * ((in_tail_a_year / false_alarms) ** (1 / spacings) - 1)
    return max(longest[0] * np.exp(min(beyond, 50)), settings.OVER_LONGEST_OUTAGE * longest[-1])


def find(looks: Looks, false_alarms: float) -> tuple[Array, list[Episode]]:
    """At each look, the greatest age of an outage over the limit; and those that passed it."""
    rows, lengths = looks.downtime, looks.lengths
    evidence = np.zeros(len(looks))
    episodes: dict[int, Episode] = {}
    cycles = np.unique(rows.cycle)
    cycles = cycles[np.argsort(looks.ended[cycles], kind="stable")]
    ended_before = np.searchsorted(looks.ended[cycles], np.arange(len(looks)))
    by_look = np.argsort(rows.look, kind="stable")
    first_row = np.searchsorted(rows.look[by_look], np.arange(len(looks) + 1))
    longest, known = np.zeros(0), 0
    for look in range(looks.learning, len(looks)):
        own = by_look[first_row[look] : first_row[look + 1]]
        if not len(own):
            continue
        new, known = lengths[cycles[known : ended_before[look]]], ended_before[look]
        longest = np.sort(np.append(longest, new))[-settings.TAIL - 1 :]
        # With no outage to go by, one that fills a whole look is remarkable.
        most = limit(longest, known, look / looks.per_year, false_alarms) if known else looks.every
        long_known = [k for k, one in episodes.items() if look >= _given_up(looks, one.raised)]
        own = own[~np.isin(rows.cycle[own], long_known)]
        evidence[look] = np.max(rows.age[own], initial=0) / most
        for cycle in sorted(
            set(rows.cycle[own[rows.age[own] > most * _PAST_ROUNDING]].tolist()) - episodes.keys()
        ):
            episodes[cycle] = _episode(looks, cycle, look)
    return evidence, list(episodes.values())


def _episode(looks: Looks, cycle: int, raised: int) -> Episode:
    system = int(looks.record.cycles.system[cycle]) if len(looks.record.names) > 1 else None
    since = max(int(looks.downtime.look[looks.downtime.cycle == cycle].min()), 0)
    over, given_up = max(int(looks.ended[cycle]), raised + 1), _given_up(looks, raised)
    episode = Episode(system, SIGN, 0, since, raised, cycle=cycle)
    if min(over, given_up) < len(looks):
        episode.ended = min(over, given_up)
        episode.outcome = "recovered" if looks.record.cycles.down.end_seen[cycle] else "unwatched"
        episode.outcome = episode.outcome if over <= given_up else "usual"
    return episode


def _given_up(looks: Looks, raised: int) -> int:
    """The look at which an abandoned system stops holding its fleet in alarm, if it has one."""
    return raised + looks.lasting if len(looks.record.names) > 1 else len(looks)
