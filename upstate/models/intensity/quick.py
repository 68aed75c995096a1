"""The quick fit of one stream, by Laplace's method.

Given the few scales, such as `swing`, the log rates have a Gaussian prior and a log-concave
posterior. Laplace's method gives that posterior and its evidence at each of some settings of the
scales, and the draws come from the mixture. Lengths and stops are apart from the rates, and their
posteriors are exact.
"""

from collections.abc import Iterable, Mapping

import numpy as np
from scipy import special

from upstate.data.arrays import Array
from upstate.inference import quadrature
from upstate.models.intensity.rates import Rates
from upstate.models.intensity.stream import LEAST_SCATTER, TIMES, Stops, Stream, normal_score
from upstate.probability.priors import Prior

SETTINGS = 97
"""The number of settings of the scales. It is prime, and a fit takes time in proportion to it."""
_ROUGH_SETTINGS = 11


def accepts_priors(coefficients: Iterable[str], priors: Mapping[str, Prior]) -> bool:
    """Tell whether these coefficients' priors are all Gaussian, as Laplace's method needs."""
    return all(is_gaussian(name, priors[name]) for name in coefficients)


def is_gaussian(name: str, prior: Prior) -> bool:
    """Tell whether a prior is an untruncated normal one or, for a time, a lognormal one."""
    wanted = "LogNormal" if name in TIMES else "Normal"
    return prior.distribution == wanted and not prior.truncation


def sample(
    stream: Stream, priors: Mapping[str, Prior], size: int, rng: np.random.Generator
) -> tuple[dict[str, Array], float]:
    """Return `size` posterior draws of each parameter, and the effective number of settings.

    Those are the settings of the fields' scales, over which the draws are mixed.
    """
    lengths_and_stops, open_kind = draw_lengths_and_stops(stream, priors, size, rng)
    rates, effective = _draw_rates(Rates(stream, priors, open_kind), size, rng)
    return rates | lengths_and_stops, effective


def draw_lengths_and_stops(
    stream: Stream, priors: Mapping[str, Prior], size: int, rng: np.random.Generator
) -> tuple[dict[str, Array], Array]:
    """Return posterior draws of all but the rates, and an open outage's chance of each kind."""
    lengths, open_kind = _draw_lengths(stream, priors["tail"], size, rng)
    if not stream.stops:
        return lengths, open_kind
    return lengths | draw_stops(stream.stops, priors, size, rng), open_kind


def log_evidence(stream: Stream, priors: Mapping[str, Prior]) -> float:
    """Return roughly the log marginal likelihood of when the outages began, but for a constant.

    It is averaged over a few settings of the scales, and serves to compare two sets of priors.
    """
    rates = Rates(stream, priors, stream.design.kind_shares)
    scores = quadrature.spread_evenly(len(rates.scale_priors), _ROUGH_SETTINGS)
    rates.settle(quadrature.at_scores(rates.scale_priors, 0 * scores[0]))
    settings = quadrature.at_scores(rates.scale_priors, special.ndtri(scores))
    evidence = [rates.at(scales).rough_log_evidence for scales in settings]
    return float(special.logsumexp(evidence)) + rates.expansion.log_constant


def _draw_rates(
    rates: Rates, size: int, rng: np.random.Generator
) -> tuple[dict[str, Array], float]:
    """Return `size` draws of the rates' parameters, and the effective number of settings.

    Laplace's method is applied at settings of the scales about their peak. Each setting then gives
    antithetic pairs of draws, in proportion to its posterior weight.
    """
    centre, width = rates.find_peak()
    scores, log_weights = quadrature.points_around(centre, width, SETTINGS)
    settings = quadrature.at_scores(rates.scale_priors, scores)
    fitted = [rates.at(scales) for scales in settings]
    weights = special.softmax(log_weights + [laplace.log_evidence for laplace in fitted])
    pairs = np.diff(np.rint(np.append(0, np.cumsum(weights)) * -(-size // 2))).astype(int)
    unit_loading = np.hstack(rates.expansion.loadings)
    widths = [loading.shape[1] for loading in rates.loadings]
    normals = [
        laplace.condition(unit_loading * np.append(1, scales).repeat(widths), count, rng)
        for laplace, scales, count in zip(fitted, settings, pairs, strict=True)
        if count
    ]
    order = rng.permutation(2 * pairs.sum())[:size]
    of_coefficients, of_fields = np.split(np.concatenate(normals)[order], widths[:1], axis=1)
    scales = settings.repeat(2 * pairs, axis=0)[order]
    values = rates.values(rates.means + rates.spreads * of_coefficients, scales, of_fields)
    return values, float(1 / (weights @ weights))


def _draw_lengths(
    stream: Stream, prior: Prior, size: int, rng: np.random.Generator
) -> tuple[dict[str, Array], Array]:
    """Return draws of `tail` and `length_share`, and an open outage's chance of each kind.

    `prior` is that of `tail`. With no open outage whose start was seen, the chances are zeros.
    """
    cells, tally, running = stream.design.cells, stream.tally, stream.tally.open_outage
    if running and not running.start_seen:
        running = None
    cell_chances = (tally.by_cell + cells.prior_counts)[None]
    cell_chances = (
        cell_chances * (stream.design.kind_shares / (cell_chances @ cells.of_kind))[:, cells.kind]
    )

    def open_cell(tail: Array) -> Array:
        """Return the chance of each cell and of lasting as long as any open outage, by `tail`."""
        return np.asarray(cell_chances * (cells.outlasting(running.age, tail) if running else 1))

    def log_likelihood(tail: Array) -> Array:
        """Return the log-likelihood of each `tail`, from the open outage and those in the tail."""
        of_open = np.log(open_cell(tail).sum(axis=1))
        return np.asarray(of_open - tally.by_cell[-1] * np.log(tail) - tally.beyond / tail)

    tail = quadrature.draw_one(prior, log_likelihood, size, rng)
    counts, open_kind = np.tile(tally.by_cell, (size, 1)), np.zeros(stream.kinds)
    if running:
        chances = open_cell(tail)
        counts[np.arange(size), cells.draw_cell(chances, rng)] += 1
        open_kind = np.mean(chances / chances.sum(axis=1, keepdims=True), axis=0) @ cells.of_kind
    return {"tail": tail, "length_share": cells.draw_shares(counts, rng)}, open_kind


def draw_stops(
    stops: Stops, priors: Mapping[str, Prior], size: int, rng: np.random.Generator
) -> dict[str, Array]:
    """Return `size` posterior draws of each parameter of one system's regular stops, by name."""
    intervals, missed, log_lengths = stops

    def skip_log_likelihood(skip: Array) -> Array:
        return np.asarray(missed * np.log(skip) + len(intervals) * np.log1p(-skip))

    values = {"stop_skip": quadrature.draw_one(priors["stop_skip"], skip_log_likelihood, size, rng)}
    for logs, median, scatter in (
        (intervals, "stop_interval", "stop_jitter"),
        (log_lengths, "stop_length", "stop_spread"),
    ):
        drawn = _draw_lognormal(logs, priors[median], priors[scatter], size, rng)
        values[median], values[scatter] = drawn
    return values


def _draw_lognormal(
    logs: Array, median_prior: Prior, scatter_prior: Prior, size: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return posterior draws of a lognormal law's median and scatter, given a sample's `logs`.

    The scatter is the standard deviation in logs. It is drawn first, with the median integrated
    out.
    """
    prior_mean, prior_variance = median_prior.arguments["mu"], median_prior.arguments["sigma"] ** 2

    def variance_of_mean(scatter: Array) -> Array:
        return (scatter**2 + LEAST_SCATTER**2) / len(logs)

    def log_likelihood(scatter: Array) -> Array:
        """Return the sample's log-likelihood at each scatter, with the median integrated out."""
        total = variance_of_mean(scatter) + prior_variance
        of_mean = np.log(variance_of_mean(scatter) / total) / 2 - (
            logs.mean() - prior_mean
        ) ** 2 / (2 * total)
        return np.asarray(normal_score(logs, logs.mean(), scatter) + of_mean)

    scatter = quadrature.draw_one(scatter_prior, log_likelihood, size, rng)
    sample_weight = prior_variance / (prior_variance + variance_of_mean(scatter))
    centre = prior_mean + sample_weight * (logs.mean() - prior_mean)
    return np.exp(rng.normal(centre, np.sqrt(sample_weight * variance_of_mean(scatter)))), scatter
