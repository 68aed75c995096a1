"""The default priors of a stream's parameters."""

from collections.abc import Mapping

import numpy as np
from scipy import special

from upstate.models.intensity import lengths, quick, settings
from upstate.models.intensity.fleets.stream import FleetStream
from upstate.models.intensity.stream import LEAST_SCATTER, Stops, Stream
from upstate.probability.priors import Prior, around

_LEAST_SHARE_UP = 1e-3  # of the record's span, so that the prior of `mean_up` has a median above 0


def of_stream(stream: Stream, learnt: Mapping[str, Prior]) -> dict[str, Prior]:
    """Return the default prior of each of a stream's parameters, by name.

    Those for how the rate moves are the `learnt` ones, unless the record is plainly calm.

    Few real systems have a constant rate, but one that has is calm in every way at once, which no
    independent priors can say. So the two sets are weighed as wholes.
    """
    known = _scaled_to_record(stream) | settings.CHOSEN | dict(learnt)
    real = {name: known[name] for name in stream.parameters}
    calm = {name: settings.CALM.get(name, prior) for name, prior in real.items()}
    log_odds = quick.log_evidence(stream, calm) - quick.log_evidence(stream, real)
    return calm if log_odds > np.log(settings.CALM_EVIDENCE) else real


def of_systems(stream: FleetStream, learnt: Mapping[str, Prior]) -> dict[str, Prior]:
    """Return the default priors of a fleet's parameters, but for those of its shared stream."""
    known = settings.OF_SYSTEMS | settings.CHOSEN | dict(learnt)
    known |= _of_effects(stream) | _of_stops(stream.timetables)
    return {k: known[k] for k in stream.parameters if k not in stream.shared.parameters}


def _scaled_to_record(stream: Stream) -> dict[str, Prior]:
    """Return the priors whose scale comes from the record: `mean_up`, `tail`, effects and stops."""
    history, design = stream.history, stream.design
    irregular = np.delete(np.arange(len(history.outages)), design.stops)
    time_up = max(history.up.total, _LEAST_SHARE_UP * history.span)
    priors = {
        "mean_up": around(time_up / max(len(irregular), settings.NO_OUTAGE), settings.VAGUE),
        "tail": around(
            lengths.tail_for(history.outages, irregular, design.cells), settings.TAIL_DOUBT
        ),
    }
    return priors | _of_effects(stream) | _of_stops([stream.stops] if stream.stops else [])


def _of_effects(stream: Stream | FleetStream) -> dict[str, Prior]:
    """Return a normal prior about 0 for each covariate's effect, scaled by its column's spread."""
    return {
        name: Prior("Normal", mu=0, sigma=settings.EFFECT / spread)
        for name, (*_, spread) in zip(stream.effects, stream.design.coding.terms, strict=True)
    }


def _of_stops(timetables: list[Stops]) -> dict[str, Prior]:
    """Return priors for the stops' interval and length, centred on those of these timetables.

    With none, there are no priors. With many, the priors of `stop_length` and `stop_spread` are as
    wide as the timetables differ.
    """
    if not timetables:
        return {}
    intervals = np.concatenate([stops.log_intervals for stops in timetables])
    log_lengths = np.concatenate([stops.log_lengths for stops in timetables])
    priors = {
        "stop_interval": around(np.exp(intervals.mean()), settings.VAGUE),
        "stop_length": around(np.exp(log_lengths.mean()), settings.VAGUE),
    }
    if len(timetables) < settings.LEAST_TIMETABLES:
        return priors
    medians = [stops.log_lengths.mean() for stops in timetables]
    spreads = [np.log(stops.log_lengths.std() + LEAST_SCATTER) for stops in timetables]
    return priors | {"stop_length": _as_among(medians), "stop_spread": _as_among(spreads)}


def _as_among(logs: list[float]) -> Prior:
    """Return a lognormal prior with the quartiles of these logs, or wide enough to hold them all.

    Otherwise a few yearly overhauls would be drawn toward many weekly windows.
    """
    low, middle, high = np.quantile(logs, [0.25, 0.5, 0.75])
    by_quartiles = (high - low) / (2 * special.ndtri(0.75))
    by_farthest = np.abs(np.subtract(logs, middle)).max() / settings.FARTHEST_TIMETABLE
    return around(np.exp(middle), max(by_quartiles, by_farthest, settings.LEAST_STOP_DOUBT))
