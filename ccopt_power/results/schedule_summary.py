"""A schedule as a few lines of text."""

from __future__ import annotations

import math
import re
import textwrap
from collections import Counter
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from .summary import if_correlated, money, percent, rough_percent, stated, verdict_lines
from .text_table import aligned

if TYPE_CHECKING:
    from .schedule import Schedule

_MOST_PERIODS = 24  # in the printed table
_LISTED = 5
_MW = "{:z,.1f}".format
_COLUMNS: dict[str, tuple[str, Callable[[Any], str]]] = {
    "time": ("period", str),
    "status": ("status", lambda status: status.replace("_", " ")),
    "load_mw": ("load MW", _MW),
    "min_generation_mw": ("least generation MW", _MW),
    "max_generation_mw": ("most generation MW", _MW),
    "max_discharge_mw": ("most discharge MW", _MW),
    "storage_mw": ("storage MW", _MW),
    "energy_mwh": ("stored MWh", _MW),
    "reserve_up_mw": ("reserve up", _MW),
    "reserve_down_mw": ("down", _MW),
    "expected_cost": ("cost/h", money),
    "price": ("price", "{:z,.2f}".format),
    "probability": ("holds", lambda held: _rounded(held, math.floor, 2)),
    "riskiest_limit": ("riskiest limit", str),
}
_ADEQUACY = ("min_generation_mw", "max_generation_mw", "max_discharge_mw")


def schedule_title(plan: Schedule) -> str:
    """The case, the span and the method."""
    count = len(plan.times)
    span = f"{count:,} periods from" if count > 1 else "the period"
    return f"{plan.case}, {span} {plan.times[0]}, method {plan.method}"


def schedule_facts(plan: Schedule) -> list[tuple[str, str]]:
    """The figures that matter, as labels and values."""
    cost, nominal, hours = plan.expected_cost, plan.nominal_cost, f"{sum(plan.weights):,.6g} h"
    lines = [] if plan.uncertainty is None else [("Errors", plan.uncertainty)]
    if cost is not None:
        best = "" if plan.success else ", for the best attempt"
        lines.append(("Expected cost", f"{money(cost)} over {hours}{best}"))
    elif nominal is not None:
        lines.append(("Nominal cost", f"{money(nominal)} over {hours}, ignoring the errors"))
    if cost is not None and nominal is not None and plan.method != "nominal":
        share = f" ({(cost - nominal) / nominal:z.2%})" if nominal > 0 else ""
        lines.append(
            ("Premium", f"{money(cost - nominal)}{share} over the nominal {money(nominal)}")
        )
    if cost is not None and any(offered := [p.reserve_cost or 0.0 for p in plan.periods]):
        reserve = sum(part * weight for part, weight in zip(offered, plan.weights, strict=True))
        lines.append(("Of which", f"{money(cost - reserve)} energy, {money(reserve)} reserve"))
    return [*lines, *_risk(plan), *_if_correlated(plan), ("Time", f"{plan.seconds:.2f} s")]


def _risk(plan: Schedule) -> list[tuple[str, str]]:
    pairs = zip(plan.times, plan.periods, strict=False)
    checked = [(time, period.validation) for time, period in pairs if period.validation]
    if not checked:
        return []
    time, worst = min(checked, key=lambda pair: pair[1].probability)
    target = f"target {100 * (1 - plan.alpha):.12g}%"
    if len(plan.times) == 1:
        return [("All limits hold", f"{percent(worst)}; {target}")]
    words = f"all limits hold {percent(worst)} in {time}, the worst of {len(checked):,}; {target}"
    whole = "A period's probability is not that of the whole horizon without a violation. That "
    if (bounds := plan.horizon_probability) is None:
        whole += "is unknown, since some periods have no dispatch"
    else:
        low, high = _rounded(bounds[0], math.floor, 1), _rounded(bounds[1], math.ceil, 1)
        apart = _rounded(math.prod(found.probability for _, found in checked), math.floor, 1)
        whole += f"lies between {low} and {high}, and is {apart} if the periods are independent"
    return [("Each period", words), ("Whole horizon", whole)]


def _if_correlated(plan: Schedule) -> list[tuple[str, str]]:
    others = zip(map(if_correlated, plan.periods), plan.times, strict=False)
    found = [(other[1], time, other[0]) for other, time in others if other is not None]
    if not found:
        return []
    held, time, correlation = min(found)
    words = f"{rough_percent(held)} at a correlation of {correlation:g} between the loads"
    return [("If correlated", words + f", in {time}, the worst period" * (len(found) > 1))]


def _rounded(probability: float, way: Callable[[float], int], digits: int) -> str:
    """A percentage with at least these decimals, and more if it is nearly certain."""
    digits = min(max(digits, math.ceil(-math.log10(max(1 - probability, 1e-6))) - 1), 4)
    return f"{way(probability * 10 ** (digits + 2)) / 10**digits:.{digits}f}%"


def schedule_notes(plan: Schedule) -> list[tuple[str, str]]:
    """What was modelled. Of a note that differs by period, the first period's is given."""
    by_topic: dict[str, dict[str, tuple[str, str]]] = {}
    for time, period in zip(plan.times, plan.periods, strict=False):
        for note in period.modelled:
            if note.topic != "period":
                texts = by_topic.setdefault(note.topic, {})
                label, text = stated(note)
                texts[time] = label, f"{texts[time][1]}; {text}" if time in texts else text
    lines = [stated(note) for note in plan.modelled]
    for texts in by_topic.values():
        time, (label, text) = next(iter(texts.items()))
        if len(set(texts.values())) > 1:
            text = f"in {time}, {text}. The other periods have their own notes"
        elif len(texts) < len(plan.times):
            text += f" (in {len(texts):,} of the periods, from {time})"
        lines.append((label, text))
    return list(dict.fromkeys(lines))


def period_rows(plan: Schedule, without: Sequence[str] = ()) -> list[list[str]]:
    """Headings, and a row for each period. Without a dispatch, it shows what could be generated."""
    table = plan.table()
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


def sum_rows(plan: Schedule) -> list[list[str]]:
    """Headings, and a row for each sum over the horizon, the dearest first."""
    columns = (plan.sums.get(name, []) for name in ("name", "value", "lower", "upper", "price"))
    rows = sorted(zip(*columns, strict=True), key=lambda row: -round(abs(row[-1] or 0.0), 4))
    return [["sum", "value", "least", "most", "price"]] + [
        [name, *("–" if v is None else f"{v:z,.2f}" for v in values)] for name, *values in rows
    ]


def risk_rows(plan: Schedule) -> list[list[str]]:
    """Headings, and the limits that are exceeded in the most periods on average."""
    total: dict[str, float] = {}
    worst: dict[str, tuple[float, str]] = {}
    listed: Counter[str] = Counter()
    for time, period in zip(plan.times, plan.periods, strict=False):
        for risk in (risk for risk in period.risks if risk.probability >= plan.alpha / 1000):
            total[risk.name] = total.get(risk.name, 0.0) + risk.probability
            listed[risk.name] += 1
            if risk.probability > worst.get(risk.name, (0.0,))[0]:
                worst[risk.name] = risk.probability, time
    return [["limit", "periods at risk", "highest risk", "in"]] + [
        [name, f"{listed[name]:,}", f"{worst[name][0]:.3%}", worst[name][1]]
        for name in sorted(total, key=lambda name: -total[name])
    ]


def named_periods(plan: Schedule) -> list[int]:
    """The periods that fail, or that the message of a failure names."""
    if failed := [k for k, period in enumerate(plan.periods) if not period.success]:
        return failed
    named = (
        re.search(rf"period {re.escape(time)}(?![\w:+-])", plan.message) for time in plan.times
    )
    return [] if plan.success else [k for k, match in enumerate(named) if match]


def summarise_schedule(plan: Schedule) -> str:
    """The verdict, the figures, what was modelled, and a line for each period."""
    lines = [schedule_title(plan), verdict_lines(plan), ""]
    lines += _labelled(schedule_facts(plan))
    if notes := schedule_notes(plan):
        lines += ["", "What was modelled", *_labelled(notes)]
    head, *rows = period_rows(plan, without=("riskiest_limit", "energy_mwh"))
    shown = _shown(plan)
    lines += ["", aligned([head, *(rows[k] for k in shown)])]
    if len(shown) < len(rows):
        rule = (
            "those that fail first, then evenly spaced" if named_periods(plan) else "evenly spaced"
        )
        lines.append(f"{len(shown)} of {len(rows):,} periods, {rule}; the tables have them all.")
    for head, *rows in (sum_rows(plan), risk_rows(plan)):
        lines += ["", aligned([head, *rows[:_LISTED]])] * bool(rows)
        lines += [f"and {len(rows) - _LISTED:,} more"] * (len(rows) > _LISTED)
    return "\n".join(lines)


def _shown(plan: Schedule) -> list[int]:
    step = math.ceil(len(plan.times) / _MOST_PERIODS)
    wanted = dict.fromkeys([*named_periods(plan), *range(0, len(plan.times), step)])
    return sorted(list(wanted)[:_MOST_PERIODS])


def _labelled(pairs: list[tuple[str, str]]) -> list[str]:
    return [
        textwrap.fill(text, 100, initial_indent=f"  {label:<16} ", subsequent_indent=" " * 19)
        for label, text in pairs
    ]
