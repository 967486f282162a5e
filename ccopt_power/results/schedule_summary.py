"""A schedule as a few lines of text."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

from ..notes import format_target
from ..records import notable_risks
from .schedule_record import ScheduleRecord
from .schedule_tables import period_table
from .summary import describe_correlated
from .text import (
    LISTED,
    Fact,
    describe_premium,
    format_estimate,
    format_money,
    format_note,
    format_percent,
    wrap_facts,
    wrap_verdict,
)
from .text_table import align

_MOST_PERIODS = 24  # in the printed table: a day of hours
_MW = "{:z,.1f}".format
_COLUMNS: dict[str, tuple[str, Callable[[Any], str]]] = {
    "time": ("period", str),
    "status": ("status", lambda status: status.replace("_", " ")),
    "load_mw": ("load MW", _MW),
    "min_generation_mw": ("least generation MW", _MW),
    "max_generation_mw": ("most generation MW", _MW),
    "max_discharge_mw": ("most discharge MW", _MW),
    "committed": ("units on", str),
    "storage_mw": ("storage MW", _MW),
    "energy_mwh": ("stored MWh", _MW),
    "reserve_up_mw": ("reserve up", _MW),
    "reserve_down_mw": ("down", _MW),
    "expected_cost": ("cost/h", format_money),
    "price": ("price", "{:z,.2f}".format),
    "probability": ("holds", partial(format_percent, least=2)),
    "riskiest_limit": ("riskiest limit", str),
}
_ADEQUACY = ("min_generation_mw", "max_generation_mw", "max_discharge_mw")


def schedule_title(plan: ScheduleRecord) -> str:
    """The case, the span and the method."""
    count = len(plan.times)
    span = f"{count:,} periods from" if count > 1 else "the period"
    return f"{plan.case}, {span} {plan.times[0]}, method {plan.method}"


def list_schedule_facts(plan: ScheduleRecord) -> Iterator[Fact]:
    """The figures that matter."""
    cost, nominal, hours = plan.expected_cost, plan.nominal_cost, f"{sum(plan.weights):,.6g} h"
    if plan.uncertainty is not None:
        yield "Errors", plan.uncertainty
    if cost is not None:
        best = "" if plan.success else ", for the best attempt"
        yield "Expected cost", f"{format_money(cost)} over {hours}{best}"
        if nominal is not None and plan.method != "nominal":
            yield describe_premium(cost, nominal)
        yield from _describe_parts(plan)
    elif nominal is not None:
        yield "Nominal cost", f"{format_money(nominal)} over {hours}, ignoring the errors"
    if plan.start_cost is not None:
        gap = "" if plan.mip_gap is None else f"; the MIP's gap is {plan.mip_gap:.2%}"
        yield "Commitment", f"starts: {plan.starts:,}, stops: {plan.stops:,}{gap}"
    yield from _describe_risk(plan)
    yield from _describe_correlated(plan)
    yield "Time", f"{plan.seconds:.2f} s"


def _describe_parts(plan: ScheduleRecord) -> Iterator[Fact]:
    parts = {
        "energy": plan.energy_cost,
        "reserve": plan.reserve_cost or None,
        "standing by": plan.standby_cost,
        "starts and stops": plan.start_cost,
    }
    if len(stated := {name: part for name, part in parts.items() if part is not None}) > 1:
        yield "Of which", ", ".join(f"{format_money(part)} {name}" for name, part in stated.items())


def _describe_risk(plan: ScheduleRecord) -> list[Fact]:
    pairs = zip(plan.times, plan.periods, strict=False)
    checked = [(time, period.validation) for time, period in pairs if period.validation]
    if not checked:
        return []
    time, worst = min(checked, key=lambda pair: pair[1].probability)
    estimate, target = format_estimate(worst), f"target {format_target(plan.alpha)}"
    if len(plan.times) == 1:
        return [("All limits hold", f"{estimate}; {target}")]
    words = f"all limits hold {estimate} in {time}, the worst of {len(checked):,}; {target}"
    whole = "A period's probability is not that of the whole horizon without a violation. That "
    if (bounds := plan.horizon_probability) is None:
        whole += "is unknown, since some periods have no dispatch"
    else:
        low, high = format_percent(bounds[0]), format_percent(bounds[1], math.ceil)
        product = format_percent(math.prod(validation.probability for _, validation in checked))
        whole += f"lies between {low} and {high}, and is {product} if the periods are independent"
    return [("Each period", words), ("Whole horizon", whole)]


def _describe_correlated(plan: ScheduleRecord) -> Iterator[Fact]:
    pairs = zip(map(describe_correlated, plan.periods), plan.times, strict=False)
    if known := [(*correlated, time) for correlated, time in pairs if correlated is not None]:
        _, words, time = min(known)
        yield "If correlated", f"{words}, in {time}, the worst period" if known[1:] else words


def list_schedule_notes(plan: ScheduleRecord) -> list[Fact]:
    """What was modelled. Of a note that differs by period, the first period's is given."""
    by_topic: dict[str, dict[str, Fact]] = {}
    for time, period in zip(plan.times, plan.periods, strict=False):
        for note in period.modelled:
            if note.topic != "period":
                texts = by_topic.setdefault(note.topic, {})
                label, text = format_note(note)
                texts[time] = label, f"{texts[time][1]}; {text}" if time in texts else text
    lines = [format_note(note) for note in plan.modelled]
    for texts in by_topic.values():
        time, (label, text) = next(iter(texts.items()))
        if len(set(texts.values())) > 1:
            text = f"in {time}, {text}. The other periods have their own notes"
        elif len(texts) < len(plan.times):
            text += f" (in {len(texts):,} of the periods, from {time})"
        lines.append((label, text))
    return list(dict.fromkeys(lines))


def tabulate_periods(plan: ScheduleRecord, without: Sequence[str] = ()) -> list[list[str]]:
    """Headings, and a row for each period. Without a dispatch, it shows what could be generated."""
    table = period_table(plan)
    hidden = {*without, *_ADEQUACY * bool(plan.periods)}
    if all(period.success for period in plan.periods):
        hidden.add("status")
    if not any(mw != 0 for mw in table.get("max_discharge_mw", [])):
        hidden.add("max_discharge_mw")
    names = [n for n in _COLUMNS if n not in hidden and set(table.get(n, [])) - {None}]
    rows = [[_COLUMNS[name][0] for name in names]]
    for values in zip(*(table[name] for name in names), strict=True):
        pairs = zip(names, values, strict=True)
        rows.append(["–" if value is None else _COLUMNS[name][1](value) for name, value in pairs])
    return rows


def tabulate_sums(plan: ScheduleRecord) -> list[list[str]]:
    """Headings, and a row for each sum over the horizon, the most expensive first."""
    columns = (plan.sums.get(name, []) for name in ("name", "value", "lower", "upper", "price"))
    rows = sorted(zip(*columns, strict=True), key=lambda row: -round(abs(row[-1] or 0.0), 4))
    return [["sum", "value", "least", "most", "price"]] + [
        [name, *("–" if v is None else f"{v:z,.2f}" for v in values)] for name, *values in rows
    ]


def tabulate_risks(plan: ScheduleRecord) -> list[list[str]]:
    """Headings, and the limits that are exceeded in the most periods on average."""
    risks: dict[str, dict[str, float]] = {}  # by limit, and then by time
    for time, period in zip(plan.times, plan.periods, strict=False):
        for risk in notable_risks(period):
            risks.setdefault(risk.name, {})[time] = risk.probability
    rows = [["limit", "periods at risk", "highest risk", "in"]]
    for name, by_time in sorted(risks.items(), key=lambda entry: -sum(entry[1].values())):
        worst = max(by_time, key=by_time.__getitem__)
        rows.append([name, f"{len(by_time):,}", f"{by_time[worst]:.3%}", worst])
    return rows


def failing_periods(plan: ScheduleRecord) -> list[int]:
    """The periods that fail, or that the message of a failure names."""
    if failed := [k for k, period in enumerate(plan.periods) if not period.success]:
        return failed
    named = (
        re.search(rf"period {re.escape(time)}(?![\w:+-])", plan.message) for time in plan.times
    )
    return [] if plan.success else [k for k, match in enumerate(named) if match]


def summarise_schedule(plan: ScheduleRecord) -> str:
    """The verdict, the figures, what was modelled, and a line for each period."""
    lines = [schedule_title(plan), wrap_verdict(plan.status, plan.message), ""]
    lines += wrap_facts(list_schedule_facts(plan))
    if notes := list_schedule_notes(plan):
        lines += ["", "What was modelled", *wrap_facts(notes)]
    head, *rows = tabulate_periods(plan, without=("riskiest_limit", "energy_mwh"))
    shown = _choose_periods(plan)
    lines += ["", align([head, *(rows[k] for k in shown)])]
    if len(shown) < len(rows):
        rule = "those that fail first, then " if failing_periods(plan) else ""
        count = f"{len(shown)} of {len(rows):,} periods"
        lines.append(f"{count}, {rule}evenly spaced; the tables have them all.")
    for head, *rows in (tabulate_sums(plan), tabulate_risks(plan)):
        if rows:
            lines += ["", align([head, *rows[:LISTED]])]
        if len(rows) > LISTED:
            lines.append(f"and {len(rows) - LISTED:,} more")
    return "\n".join(lines)


def _choose_periods(plan: ScheduleRecord) -> list[int]:
    step = math.ceil(len(plan.times) / _MOST_PERIODS)
    wanted = dict.fromkeys([*failing_periods(plan), *range(0, len(plan.times), step)])
    return sorted(list(wanted)[:_MOST_PERIODS])
