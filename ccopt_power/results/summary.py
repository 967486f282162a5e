"""A dispatch as a few lines of text."""

from __future__ import annotations

import math
import re
import textwrap
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .dispatch import Dispatch, Note, Probability
    from .schedule import Schedule

_EVIDENCE = {"recorded": "recorded rows", "importance": "scenarios, by importance sampling"}
_LISTED = 5
_SOLD = 1e-3  # MW; less is rounding
_OVERLOADED = 1 + 1e-5  # a loading that rounding does not explain
PAIR_TITLES = {
    "secured": "Riskiest lines after an outage",
    "insecure": "Overloads after the outages set aside",
}
_VERDICTS = {"solved": "Solved", "infeasible": "Infeasible", "not_found": "Target not met"}


def verdict(dispatch: Dispatch | Schedule) -> str:
    """The outcome in a sentence."""
    return f"{_VERDICTS[dispatch.status]}: {dispatch.message}."


def verdict_lines(dispatch: Dispatch | Schedule) -> str:
    """The same for a terminal, where what it covers starts a line."""
    parts = re.split(r"(?<=\.) (?=This covers|This does not cover)", verdict(dispatch))
    return "\n".join(textwrap.fill(part, 100) for part in parts)


def if_correlated(dispatch: Dispatch) -> tuple[float, float] | None:
    """If no correlation was stated: a usual one, and the probability that all limits then hold."""
    data = next((note.data for note in dispatch.modelled if note.topic == "correlation"), {})
    pair = data.get("correlation"), data.get("probability")
    return (pair[0], pair[1]) if isinstance(pair[0], float) and isinstance(pair[1], float) else None


def rough_percent(probability: float) -> str:
    """A percentage that is rounded down, with two digits of the risk at least."""
    digits = min(max(1, math.ceil(-math.log10(max(1 - probability, 1e-12))) - 1), 8)
    return f"{math.floor(probability * 10 ** (digits + 2)) / 10**digits:.{digits}f}%"


def percent(found: Probability) -> str:
    """A probability and its interval, with the digits that the interval supports."""
    digits = min(4, max(1, math.ceil(-math.log10(max(found.upper - found.lower, 1e-9))) - 2))
    # Rounded outwards, so that a narrow interval never reads as certainty.
    steps = 10 ** (digits + 2)
    lower = min(math.floor(found.lower * steps), steps - 1) / steps
    upper = math.ceil(found.upper * steps) / steps
    return f"{found.probability:.{digits}%} (95% interval {lower:.{digits}%} to {upper:.{digits}%})"


def money(amount: float) -> str:
    """A cost per hour."""
    return f"{amount:,.1f}" if abs(amount) >= 100 else f"{amount:.4g}"


def facts(dispatch: Dispatch) -> list[tuple[str, str]]:
    """The figures that matter, as labels and values."""
    cost, nominal, found = dispatch.expected_cost, dispatch.nominal_cost, dispatch.validation
    lines = [] if dispatch.uncertainty is None else [("Errors", dispatch.uncertainty)]
    if cost is not None:
        lines.append(("Expected cost", f"{money(cost)} per hour"))
    if cost is not None and nominal is not None and dispatch.method != "nominal":
        share = f" ({(cost - nominal) / nominal:.2%})" if nominal > 0 else ""
        lines.append(
            ("Premium", f"{money(cost - nominal)}{share} over the nominal {money(nominal)}")
        )
    if cost is not None and nominal is not None and (base := dispatch.base_cost) is not None:
        parts = {"base": base, "security": nominal - base, "uncertainty": cost - nominal}
        noise = 1e-7 * abs(cost)  # the solvers' accuracy
        split = (
            f"{money(part if abs(part) > noise else 0.0)} {name}" for name, part in parts.items()
        )
        lines.append(("Cost split", " + ".join(split)))
    if cost is not None and (reserve := dispatch.reserve_cost) is not None:
        lines.append(("Of which", f"{money(cost - reserve)} energy, {money(reserve)} reserve"))
        lines += _reserve_prices(dispatch)
    if cost is not None and dispatch.lower_bound is not None and dispatch.success:
        lines.append(
            (
                "Lower bound",
                f"{money(dispatch.lower_bound)}; nothing cheaper with one factor meets the target",
            )
        )
    if found is not None:
        unseen = "" if dispatch.qp is None or dispatch.method == "nominal" else "unseen "
        noun = _EVIDENCE.get(found.method, "scenarios")
        lines.append(
            ("All limits hold", f"{percent(found)}; target {100 * (1 - dispatch.alpha):g}%")
        )
        if (other := if_correlated(dispatch)) is not None:
            words = f"{rough_percent(other[1])} at a correlation of {other[0]:g} between the loads"
            lines.append(("If correlated", words))
        lines.append(("Validated on", f"{found.samples:,} {unseen}{noun}"))
    if dispatch.scenarios is not None and "recorded" in dispatch.scenarios:
        lines.append(("Fitted to", dispatch.scenarios))
    if dispatch.reserve_up_mw is not None:
        up, down = _megawatts(dispatch.reserve_up_mw), _megawatts(dispatch.reserve_down_mw or 0.0)
        lines.append(("Reserve", f"{up} up, {down} down"))
    lines += _by_island(dispatch) + _dc_flows(dispatch) * (cost is not None)
    if cost is not None and dispatch.plants:
        expected, lost = (sum(dispatch.plants[name]) for name in ("expected_mw", "curtailed_mw"))
        lines.append(("Plants", f"{expected:,.1f} MW expected, after curtailing {lost:,.1f} MW"))
    if dispatch.risk_price is not None and dispatch.risk_price > 1e-9 * abs(cost or 0.0):
        points = min(1.0, 10.0 ** math.floor(math.log10(20 * dispatch.alpha) + 1e-9))
        step = "one more point" if points == 1 else f"{points:g} points more"
        price = money(points * dispatch.risk_price)
        lines.append(("Price of risk", f"{price} per hour for {step} of reliability"))
    if dispatch.qp is not None and dispatch.qp.fallbacks:
        qp = dispatch.qp
        lines.append(("QP fall-backs", f"{qp.fallbacks} of {qp.solves} QPs failed in {qp.backend}"))
    return [*lines, ("Time", f"{dispatch.seconds:.2f} s")]


def _reserve_prices(dispatch: Dispatch) -> list[tuple[str, str]]:
    """The range of the prices at the units that sold some; or in each island, their mean."""
    table, parts = dispatch.generators, []
    if "reserve_price_up" in dispatch.islands:
        columns = (dispatch.islands[f"reserve_price_{way}"] for way in ("up", "down"))
        parts = [
            f"{up:,.2f} up, {down:,.2f} down per MW and hour, on average in the island of bus {bus}"
            for bus, up, down in zip(dispatch.islands["bus"], *columns, strict=True)
        ]
        return _few("Reserve price", parts)
    for way in ("up", "down"):
        columns = (table.get(name, []) for name in (f"reserve_price_{way}", f"reserve_{way}_mw"))
        priced = [(price, mw) for price, mw in zip(*columns, strict=False) if price is not None]
        paid = [price for price, mw in priced if (mw or 0.0) > _SOLD] or [p for p, _ in priced]
        if paid:
            ends = dict.fromkeys(f"{price:,.2f}" for price in (min(paid), max(paid)))
            parts.append(f"{' to '.join(ends)} {way}")
    return [("Reserve price", f"{', '.join(parts)}, per MW and hour")] * bool(parts)


def _by_island(dispatch: Dispatch) -> list[tuple[str, str]]:
    columns = (
        dispatch.islands.get(name, []) for name in ("bus", "reserve_up_mw", "reserve_down_mw")
    )
    parts = [
        f"{_megawatts(up or 0.0)} up, {_megawatts(down or 0.0)} down in the island of bus {bus}"
        for bus, up, down in zip(*columns, strict=True)
    ]
    return _few("Island reserve", parts)


def _dc_flows(dispatch: Dispatch) -> list[tuple[str, str]]:
    columns = (dispatch.dc_lines.get(name, []) for name in ("sent_mw", "from_bus", "to_bus"))
    rows = sorted(zip(*columns, strict=True), key=lambda row: -abs(row[0] or 0.0))
    return _few("DC line", [f"{mw:z,.1f} MW from bus {a} to {b}" for mw, a, b in rows if mw])


def _few(label: str, values: list[str]) -> list[tuple[str, str]]:
    more = [f"and {len(values) - _LISTED:,} more"] * (len(values) > _LISTED)
    return [(label, value) for value in values[:_LISTED] + more]


def worst_pairs(dispatch: Dispatch, status: str) -> list[tuple[str, str]]:
    """The worst overloads after outages of this status, as a figure and words.

    A line that is often overloaded is so after most outages, so it is given with its worst only.
    """
    table, names = dispatch.outages, dispatch.branches.get("name")
    rows = [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]
    found: dict[int | None, tuple[float, float, str]] = {}
    for row in (row for row in rows if row["status"] == status):
        after, line = f"after the outage of {row['name']}", row.get("worst_branch")
        pairs: dict[int | None, tuple[float, float, str]] = {
            None: (
                row.get("shortfall_probability") or 0.0,
                0.0,
                f"the other generators' room {after}",
            )
        }
        if line is not None:
            chance, loading = row["overload_probability"], row["loading"]
            words = (
                f"branch {names[line - 1] if names else line} {after}: "
                f"{abs(row['flow_mw']):,.1f} of {row['rating_mw']:,.1f} MW"
            )
            pairs[line] = (
                float(loading > _OVERLOADED) if chance is None else chance,
                loading,
                words,
            )
        for key, pair in pairs.items():
            found[key] = max(found.get(key, pair), pair)
    return [
        (f"{chance:.3%}" if dispatch.validation else f"{loading:.1%}", words)
        for chance, loading, words in sorted(found.values(), reverse=True)
        if chance >= dispatch.alpha / 1000
    ]


def stated(note: Note) -> tuple[str, str]:
    """A note as a label and a value."""
    return note.topic.replace("_", " ").capitalize().replace("Dc ", "DC ").replace(
        "Optimised dc", "DC"
    ), note.text


def summarise(dispatch: Dispatch) -> str:
    """The verdict, the figures, what was modelled, and the limits most likely to be exceeded."""
    title = f"{dispatch.case}, method {dispatch.method}"
    lines = [title, verdict_lines(dispatch), ""]
    lines += [f"  {label:<17}{value}" for label, value in facts(dispatch)]
    if dispatch.modelled:
        lines += ["", "What was modelled"]
        lines += [
            textwrap.fill(text, 100, initial_indent=f"  {label:<16} ", subsequent_indent=" " * 19)
            for label, text in map(stated, dispatch.modelled)
        ]
    if caps := _caps(dispatch):
        lines += ["", "Caps", *caps[:_LISTED]]
        lines += [f"  and {len(caps) - _LISTED:,} more"] * (len(caps) > _LISTED)
    risks = [risk for risk in dispatch.risks[:_LISTED] if risk.probability >= dispatch.alpha / 1000]
    if risks:
        lines += ["", "Limits most likely to be exceeded"]
        lines += [f"  {risk.probability:7.3%}  {risk.name}" for risk in risks]
    for status, heading in PAIR_TITLES.items():
        if pairs := worst_pairs(dispatch, status)[:_LISTED]:
            lines += ["", f"{heading} (flows at zero error)"]
            lines += [f"  {figure:>7}  {words}" for figure, words in pairs]
    return "\n".join(lines)


def _caps(dispatch: Dispatch) -> list[str]:
    """The plants that have a cap, the most curtailed first."""
    names = ("curtailed_mw", "name", "cap_mw", "forecast_mw")
    rows = zip(*(dispatch.plants.get(name, []) for name in names), strict=True)
    return [
        f"  {cap:7,.1f} MW  {name} (forecast {forecast:,.1f} MW; expected loss {lost:,.1f} MW)"
        for lost, name, cap, forecast in sorted((r for r in rows if r[2] is not None), reverse=True)
    ]


def _megawatts(amount: float) -> str:
    return f"{amount:,.1f} MW" if amount >= 1 else f"{amount:.3g} MW"
