"""The default priors of a stream's parameters."""

from collections.abc import Mapping

import numpy as np

from upstate.models.intensity import lengths, quick, settings
from upstate.models.intensity.stream import Stream
from upstate.probability.priors import Prior, around


def default_priors(stream: Stream, learnt: Mapping[str, Prior]) -> dict[str, Prior]:
    """The priors for how the rate moves are the `learnt` ones, unless the record is plainly calm.

    Few real systems have a constant rate, but one that has is calm in every way at once, which no
    independent priors can say. So the two sets are weighed as wholes.
    """
    known = _scaled_to_record(stream) | settings.CHOSEN | dict(learnt)
    real = {name: known[name] for name in stream.parameters}
    calm = {name: settings.CALM.get(name, prior) for name, prior in real.items()}
    log_odds = quick.log_evidence(stream, calm) - quick.log_evidence(stream, real)
    return calm if log_odds > np.log(settings.CALM_EVIDENCE) else real


def _scaled_to_record(stream: Stream) -> dict[str, Prior]:
    history, design = stream.history, stream.design
    irregular = np.delete(history.outages.length, design.stops)
    time_up = max(history.up.total, 1e-3 * history.span)
    running, tail = stream.tally.open_outage, settings.HEAVIEST_TAIL
    # An open outage that has outlasted all the others shows that their light tail is not the rule.
    if len(irregular) and not (running and np.log(running.age) > design.cells.edges[-1]):
        tail = lengths.usual_tail(irregular)
    priors = {
        "mean_up": around(time_up / max(len(irregular), settings.NO_OUTAGE), settings.VAGUE),
        "tail": around(tail, settings.TAIL_DOUBT),
    }
    for name, (*_, spread) in zip(stream.effects, design.coding.terms, strict=True):
        priors[name] = Prior("Normal", mu=0, sigma=settings.EFFECT / spread)
    if stream.stops:
        priors["stop_interval"] = around(np.exp(stream.stops.log_intervals.mean()), settings.VAGUE)
        priors["stop_length"] = around(np.exp(stream.stops.log_lengths.mean()), settings.VAGUE)
    return priors
