"""`upstate estimate`."""

import pandas as pd
import xarray as xr

from upstate.cli import common
from upstate.cli.common import Json, Level, TableFile, TypicalRepair
from upstate.cli.flags import Load, takes_record
from upstate.data.calendar.periods import to_period
from upstate.data.record import planned_work
from upstate.data.results import ENDS
from upstate.errors import collect_warnings
from upstate.estimators import equivalent, failures_alone, mean_cumulative_failures, summary
from upstate.report import export, tables, terminal


@takes_record
def estimate(
    load: Load,
    level: Level = 0.95,
    output: TableFile = None,
    typical_repair: TypicalRepair = None,
    as_json: Json = False,
) -> None:
    """Estimate availability, or MTBF alone, with confidence intervals. Quick, and fits no model.

    upstate estimate --example
    upstate estimate outages.csv --window 2024-01-01 2025-01-01
    """
    if output is not None:
        export.check_table_path(output)
    record, doubts = common.read(load)
    repair = (
        None
        if typical_repair is None
        else to_period(record.dates, typical_repair, "typical_repair")
    )
    found = summary.summarise(record, level, typical_repair=repair)
    told = common.tell(record, [*doubts, *found.warnings]) | common.answers(found, level)
    told["findings"] = found.findings.to_dict()
    said, shown = (
        found.findings.sentences([] if "down" in record.data else ["common_outages"]),
        tables.intervals(found.intervals, level),
    )
    if record.cycles.repairs is None:
        unit = record.unit
        with collect_warnings():
            mean = mean_cumulative_failures(record, level=level).isel(t=slice(40, None, 40))
        told["findings"]["wear"] = wear = failures_alone.ageing(record, level)
        told["mean_cumulative_failures"] = terminal.records(mean)
        said.insert(0, failures_alone.without_repairs(found.means, level, unit))
        said += [failures_alone.ageing_in_words(wear, level)] if wear else []
        rows, shown = terminal.records(found.means), tables.cumulative(mean, unit)
    else:
        lead = [summary.answer(found.intervals.sel({"method": "auto"}), level)]
        rows = terminal.records(found.intervals)
        if found.equivalent:
            lead.append(equivalent.in_words(found.equivalent, record))
            rows[0] |= {f"equivalent_{k}": float(found.equivalent[k]) for k in ENDS}
        lead += [
            planned_work.in_words(own) for own in [planned_work.large_part(record.data)] if own
        ]
        said = [*lead, *filter(None, [record.data.attrs.get("combined")]), *said]
        rows += [
            {"method": "auto"} | row for row in terminal.records(found.systems or xr.Dataset())
        ]
    if output is not None:
        export.write_table(pd.DataFrame(rows), output)
    if as_json:
        terminal.print_json(told)
        return
    terminal.say(*common.heading(record), *said)
    terminal.show(shown)
    if record.cycles.repairs is None:
        terminal.show(tables.checks(found.checks or xr.Dataset()))
    else:
        common.show_record(record, found)
