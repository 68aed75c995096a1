"""Every frequentist answer for one record, as the command and the comparison show them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from upstate.data import phrases
from upstate.data.notes import notes_of
from upstate.data.record import Record, RecordLike
from upstate.data.record.cycles import LEAST_OUTAGES, require_cycles
from upstate.data.results import ENDS, tail_of
from upstate.errors import DataError, UpstateWarning, collect_warnings, distinct
from upstate.estimators.checks import check_assumptions
from upstate.estimators.checks.findings import Findings
from upstate.estimators.equivalent import equivalent_availability
from upstate.estimators.limiting import BOUNDING, METHODS, limiting_availability
from upstate.estimators.means import mtbf, mttr
from upstate.estimators.shared import censoring, default

ASSUMPTIONS = {
    "auto": "allows for dependence and skew",
    "jackknife": "the papers' CAN interval; needs hundreds of cycles",
    "iid": "independent cycles",
    "exponential": "the textbook's independent exponential times",
    "marshall_olkin": "exponential times with a common shock",
    "bear": "the BEAR(1) process",
}


@dataclass(frozen=True)
class Summary:
    """Holds one record's frequentist results: availability by each method, means and checks."""

    intervals: xr.Dataset
    """Along `method`. A method that does not apply is NaN, and its `note` says why. Its
    attributes hold what `answer` needs, so keep them."""
    means: xr.Dataset
    """Along `measure`: mtbf and mttr."""
    checks: xr.Dataset | None
    systems: xr.Dataset | None
    warnings: tuple[UpstateWarning, ...]
    """Those of the default interval and of the means. Each system's are in `systems`' notes."""
    findings: Findings
    equivalent: xr.Dataset
    """Equivalent availability. It is empty unless the record has partial outages."""


def side_by_side(dim: str, results: dict[str, xr.Dataset | str]) -> xr.Dataset:
    """Stack scalar results along a new dimension `dim`, labelled by their keys.

    The Dataset has `estimate`, `lower`, `upper`, `se` and `note`. A string stands for a result that
    could not be had: its numbers are NaN, and it is the note.
    """
    numbers = (*ENDS, "se")
    columns: dict[str, list[float | str]] = {name: [] for name in (*numbers, "note")}
    for result in results.values():
        for name in numbers:
            if isinstance(result, str) or name not in result:
                columns[name].append(np.nan)
            else:
                columns[name].append(float(result[name]))
        columns["note"].append(result if isinstance(result, str) else " ".join(notes_of(result)))
    variables = {name: (dim, values) for name, values in columns.items()}
    return xr.Dataset(variables, {dim: list(results)})


def summarise(
    data: RecordLike,
    level: float,
    methods: Sequence[str] = METHODS,
    *,
    typical_repair: float | None = None,
) -> Summary:
    """Estimate one record's availability by each method, and its means, and run the checks.

    The first of `methods` is the default, whose warnings are kept in the summary. `typical_repair`
    is `limiting_availability`'s, for the record and for each system.
    """
    record = Record.of(data, by_time=True)
    cycles = record.cycles
    require_cycles(cycles)
    tail_of(level)
    results, doubts = _by_method(record, level, methods, typical_repair)
    with collect_warnings() as raised:
        means = {"mtbf": mtbf(record, level=level)}
        if cycles.repairs is not None:
            means["mttr"] = mttr(record, level=level)
        equivalent = equivalent_availability(record, level) if record.has_losses else xr.Dataset()
    attrs: dict[str, float | str] = {"level": level}
    systems = None
    if cycles.repairs is not None:
        attrs |= _context(record, means["mtbf"], typical_repair)
        if len(cycles.starts) > 1:
            systems = _systems(record, level, typical_repair)
    complete = int(cycles.up.complete.sum())
    # A fleet can show much with no complete up time at all.
    testable = complete >= 3 or (len(cycles.starts) > 1 and cycles.size >= 3)
    checks = check_assumptions(record) if testable else None
    return Summary(
        intervals=side_by_side("method", results).assign_attrs(attrs),
        means=side_by_side("measure", dict(means)),
        checks=checks,
        systems=systems,
        warnings=tuple(distinct([*doubts, *raised]).values()),
        findings=Findings.of(checks, complete),
        equivalent=equivalent,
    )


def _by_method(
    record: Record, level: float, methods: Sequence[str], typical_repair: float | None
) -> tuple[dict[str, xr.Dataset | str], list[UpstateWarning]]:
    """Return each method's availability, or why it has none, and the first method's warnings.

    An error of the first method is raised, unless the record has no repairs.
    """
    results: dict[str, xr.Dataset | str] = {}
    doubts: list[UpstateWarning] = []
    has_repairs = record.cycles.repairs is not None
    too_few = has_repairs and default.outages(record.batch)[0] < LEAST_OUTAGES
    for method in methods:
        is_first = method == methods[0]
        if too_few and method in METHODS and method not in BOUNDING and not is_first:
            results[method] = "The record has too few outages for it."
            continue
        with collect_warnings() as raised:
            try:
                repair = typical_repair if method in BOUNDING else None
                result = limiting_availability(record, method, level, typical_repair=repair)
                usable = result["upper"] - result["lower"] > 1e-12 or is_first
                results[method] = result if usable else "The data vary too little for it."
            except DataError as error:
                if is_first and has_repairs:
                    raise
                results[method] = str(error)
        if is_first:
            doubts += raised
    return results, doubts


def _systems(record: Record, level: float, typical_repair: float | None) -> xr.Dataset:
    """Return each system's availability and interval, along `system`, with no warnings.

    With them go its `outages`, its time `observed` and whether it is `retired`; and its equivalent
    availability, if the record has partial outages.
    """
    cycles = censoring.as_run(record.cycles)
    with collect_warnings():
        result = limiting_availability(
            record, level=level, by_system=True, typical_repair=typical_repair
        )
        if record.has_losses:
            equivalent = equivalent_availability(record, level, by_system=True)
            result = result.assign({f"equivalent_{end}": equivalent[end] for end in ENDS})
    return result.assign(
        outages=("system", np.add.reduceat(cycles.down.present, cycles.starts, dtype=int)),
        observed=("system", cycles.spans),
        retired=("system", ~record.calendar.watched[: len(cycles.starts)]),
    )


def _context(
    record: Record, mean_up: xr.Dataset, typical_repair: float | None
) -> dict[str, float | str]:
    """Return the facts about a record that the headline needs, to keep as attributes.

    `mean_up` is the record's MTBF result.
    """
    cycles = record.batch
    context: dict[str, float | str] = {
        "outages": int(default.outages(cycles)[0]),
        "observed": float(cycles.up.length.sum() + cycles.down.length.sum()),
        "least_mtbf": mean_up["lower"].item(),
        "time_unit": record.unit,
        "systems": len(cycles.starts),
    }
    if cycles.any_censored:
        context["law_weight"] = float(censoring.law_weight(cycles, censoring.BOTH)[0])
    if typical_repair is not None:
        context["typical_repair"] = float(typical_repair)
    return context


def answer(row: xr.Dataset, level: float) -> str:
    """Return the headline sentences on availability, from a row of `Summary.intervals`."""
    outages = row.attrs.get("outages", np.inf)
    if outages == 0:
        return _without_outage(row, level)
    ends = [float(row[name]) for name in ENDS]
    estimate, lower, upper = (phrases.percent(end, phrases.decimals(*ends)) for end in ends)
    interval = f"{100 * level:g}% interval from {lower} to {upper}"
    subject = _subject(row.attrs.get("law_weight"))
    if outages < LEAST_OUTAGES:
        return (
            f"The record has only {phrases.count(int(outages), 'outage')}, too few to show how "
            f"its times vary. {subject} was {estimate} over the time observed. For the long run, "
            f"assuming roughly exponential times gives a {interval}."
        )
    per_system = " for each system" if row.attrs.get("systems", 1) > 1 else ""
    return (
        f"{subject} is {estimate}, with a {interval}. "
        f"That is {phrases.yearly_downtime(*ends)} of downtime a year{per_system}."
    )


def _subject(law_weight: float | None) -> str:
    """Return the headline's name for the availability. The weight is None with no censoring."""
    if law_weight is None:
        return "Availability"
    if law_weight == 1:
        return "Availability, had no spell been censored,"
    if law_weight > 0:
        return "Availability, allowing in part for censored spells,"
    return "Availability under the present maintenance"


def _without_outage(row: xr.Dataset, level: float) -> str:
    """Return the headline for a record with no outage, which can give only bounds."""

    def length(name: str) -> str:
        return phrases.length(row.attrs[name], row.attrs["time_unit"])

    text = (
        f"MTBF is at least {length('least_mtbf')}, the lower end of a {100 * level:g}% interval "
        f"for a steady failure rate: there was no outage in {length('observed')} of running time. "
    )
    if "typical_repair" not in row.attrs:
        return text + (
            "The record shows no repair, so a useful bound on availability needs a typical "
            "repair time."
        )
    return text + (
        f"If repairs average {length('typical_repair')}, availability is at least "
        f"{phrases.percent(float(row['lower']))}."
    )


def findings(checks: xr.Dataset | None, cycles: int) -> list[str]:
    """Return what the checks found, in plain sentences."""
    return Findings.of(checks, cycles).sentences()
