"""A dispatch as a few lines of text."""

import math
from collections.abc import Iterator

from ..notes import format_target
from ..records import SLIGHT_RISK, DispatchRecord, notable_risks, to_rows
from .text import (
    LISTED,
    Fact,
    describe_premium,
    describe_reserve_cost,
    format_estimate,
    format_money,
    format_note,
    format_percent,
    shorten_list,
    wrap_facts,
    wrap_verdict,
)

OVERLOAD_TITLES = {
    "secured": "Riskiest lines after an outage",
    "insecure": "Overloads after the outages set aside",
}
_EVIDENCE = {"recorded": "recorded rows", "importance": "scenarios, by importance sampling"}
_SOLD = 1e-3  # MW; less is rounding
_OVERLOADED = 1 + 1e-5  # a loading that rounding does not explain
_COST_ACCURACY = 1e-7  # the solvers' own, as a share of the cost


def summarise_dispatch(dispatch: DispatchRecord) -> str:
    """The verdict, the figures, what was modelled, and the limits most likely to be exceeded."""
    title = f"{dispatch.case}, method {dispatch.method}"
    lines = [title, wrap_verdict(dispatch.status, dispatch.message), ""]
    lines += [f"  {label:<17}{value}" for label, value in list_facts(dispatch)]
    sections = {
        "What was modelled": wrap_facts(map(format_note, dispatch.modelled)),
        "Caps": [f"  {line}" for line in shorten_list(_list_caps(dispatch))],
        "Limits most likely to be exceeded": [
            f"  {risk.probability:7.3%}  {risk.name}" for risk in notable_risks(dispatch)[:LISTED]
        ],
    }
    for status, heading in OVERLOAD_TITLES.items():
        sections[f"{heading} (flows at zero error)"] = [
            f"  {figure:>7}  {words}" for words, figure in list_overloads(dispatch, status)[:LISTED]
        ]
    for heading, section in sections.items():
        if section:
            lines += ["", heading, *section]
    return "\n".join(lines)


def list_facts(dispatch: DispatchRecord) -> Iterator[Fact]:
    """The figures that matter."""
    cost, qp = dispatch.expected_cost, dispatch.qp
    if dispatch.uncertainty is not None:
        yield "Errors", dispatch.uncertainty
    if cost is not None:
        yield from _describe_cost(dispatch, cost)
    yield from _describe_validation(dispatch)
    if dispatch.reserve_up_mw is not None:
        yield "Reserve", _format_reserve(dispatch.reserve_up_mw, dispatch.reserve_down_mw)
    yield from _label_each("Island reserve", _list_island_reserves(dispatch))
    if cost is not None:
        yield from _label_each("DC line", _list_dc_flows(dispatch))
    if cost is not None and dispatch.plants:
        expected, lost = (sum(dispatch.plants[name]) for name in ("expected_mw", "curtailed_mw"))
        yield "Plants", f"{expected:,.1f} MW expected, after curtailing {lost:,.1f} MW"
    if dispatch.risk_price is not None and dispatch.risk_price > 1e-9 * abs(cost or 0.0):
        points = min(1.0, 10.0 ** math.floor(math.log10(20 * dispatch.alpha) + 1e-9))
        step = "one more point" if points == 1 else f"{points:g} points more"
        price = format_money(points * dispatch.risk_price)
        yield "Price of risk", f"{price} per hour for {step} of reliability"
    if qp is not None and qp.fallbacks:
        yield "QP fall-backs", f"{qp.fallbacks} of {qp.solves} QPs failed in {qp.backend}"
    yield "Time", f"{dispatch.seconds:.2f} s"


def _describe_cost(dispatch: DispatchRecord, cost: float) -> Iterator[Fact]:
    nominal, base = dispatch.nominal_cost, dispatch.base_cost
    yield "Expected cost", f"{format_money(cost)} per hour"
    if nominal is not None and dispatch.method != "nominal":
        yield describe_premium(cost, nominal)
    if nominal is not None and base is not None:
        parts = {"base": base, "security": nominal - base, "uncertainty": cost - nominal}
        noise = _COST_ACCURACY * abs(cost)
        split = (f"{format_money(p if abs(p) > noise else 0.0)} {n}" for n, p in parts.items())
        yield "Cost split", " + ".join(split)
    if dispatch.reserve_cost is not None:
        yield describe_reserve_cost(cost, dispatch.reserve_cost)
        yield from _label_each("Reserve price", _list_reserve_prices(dispatch))
    if dispatch.lower_bound is not None and dispatch.success:
        bound = format_money(dispatch.lower_bound)
        yield "Lower bound", f"{bound}; nothing cheaper with one factor meets the target"


def _describe_validation(dispatch: DispatchRecord) -> Iterator[Fact]:
    if (validation := dispatch.validation) is not None:
        target = f"target {format_target(dispatch.alpha)}"
        yield "All limits hold", f"{format_estimate(validation)}; {target}"
        if (correlated := describe_correlated(dispatch)) is not None:
            yield "If correlated", correlated[1]
        unseen = "" if dispatch.qp is None or dispatch.method == "nominal" else "unseen "
        noun = _EVIDENCE.get(validation.method, "scenarios")
        crossed = "cross-validated" in (dispatch.scenarios or "")
        evidence = f"{noun}, by cross-validation" if crossed else unseen + noun
        yield "Validated on", f"{validation.samples:,} {evidence}"
    if dispatch.scenarios is not None and "recorded" in dispatch.scenarios:
        yield "Fitted to", dispatch.scenarios


def describe_correlated(dispatch: DispatchRecord) -> tuple[float, str] | None:
    """If no correlation was stated: the probability under a usual one, and that in words."""
    data = next((note.data for note in dispatch.modelled if note.topic == "correlation"), {})
    correlation, probability = data.get("correlation"), data.get("probability")
    if not (isinstance(correlation, float) and isinstance(probability, float)):
        return None
    percent = format_percent(probability, most=8)
    return probability, f"{percent} at a correlation of {correlation:g} between the loads"


def _label_each(label: str, values: list[str]) -> list[Fact]:
    return [(label, value) for value in shorten_list(values)]


def _list_reserve_prices(dispatch: DispatchRecord) -> list[str]:
    """The range of the prices at the units that sold some; or in each island, their mean."""
    if "reserve_price_up" in dispatch.islands:
        return [
            f"{island['reserve_price_up']:,.2f} up, {island['reserve_price_down']:,.2f} down per "
            f"MW and hour, on average in the island of bus {island['bus']}"
            for island in to_rows(dispatch.islands)
        ]
    table, parts = dispatch.generators, []
    for way in ("up", "down"):
        columns = (table.get(name, []) for name in (f"reserve_price_{way}", f"reserve_{way}_mw"))
        priced = [(price, mw) for price, mw in zip(*columns, strict=False) if price is not None]
        paid = [price for price, mw in priced if (mw or 0.0) > _SOLD] or [p for p, _ in priced]
        if paid:
            ends = dict.fromkeys(f"{price:,.2f}" for price in (min(paid), max(paid)))
            parts.append(f"{' to '.join(ends)} {way}")
    return [f"{', '.join(parts)}, per MW and hour"] if parts else []


def _list_island_reserves(dispatch: DispatchRecord) -> list[str]:
    return [
        f"{_format_reserve(island['reserve_up_mw'], island['reserve_down_mw'])} in the island of "
        f"bus {island['bus']}"
        for island in to_rows(dispatch.islands)
    ]


def _format_reserve(up: float | None, down: float | None) -> str:
    amounts = (f"{mw:,.1f}" if mw >= 1 else f"{mw:.3g}" for mw in (up or 0.0, down or 0.0))
    return "{} MW up, {} MW down".format(*amounts)


def _list_dc_flows(dispatch: DispatchRecord) -> list[str]:
    lines = [line for line in to_rows(dispatch.dc_lines) if line["sent_mw"]]
    return [
        f"{line['sent_mw']:z,.1f} MW from bus {line['from_bus']} to {line['to_bus']}"
        for line in sorted(lines, key=lambda line: -abs(line["sent_mw"]))
    ]


def _list_caps(dispatch: DispatchRecord) -> list[str]:
    """The plants that have a cap, the most curtailed first."""
    names = ("curtailed_mw", "name", "cap_mw", "forecast_mw")
    rows = zip(*(dispatch.plants.get(name, []) for name in names), strict=True)
    return [
        f"{cap:7,.1f} MW  {name} (forecast {forecast:,.1f} MW; expected loss {lost:,.1f} MW)"
        for lost, name, cap, forecast in sorted((r for r in rows if r[2] is not None), reverse=True)
    ]


def list_overloads(dispatch: DispatchRecord, status: str) -> list[Fact]:
    """The worst overloads after outages of this status, each in words and as a figure.

    A line that is often overloaded is so after most outages, so it is given with its worst only.
    """
    names = dispatch.branches.get("name")
    # The probability, loading and words of each overload, by branch. None is for a lack of room.
    overloads: dict[int | None, list[tuple[float, float, str]]] = {}
    for row in (row for row in to_rows(dispatch.outages) if row["status"] == status):
        after, line = f"after the outage of {row['name']}", row.get("worst_branch")
        shortfall = row.get("shortfall_probability") or 0.0
        overloads.setdefault(None, []).append(
            (shortfall, 0.0, f"the other generators' room {after}")
        )
        if line is not None:
            chance, loading = row["overload_probability"], row["loading"]
            chance = float(loading > _OVERLOADED) if chance is None else chance
            flow = f"{abs(row['flow_mw']):,.1f} of {row['rating_mw']:,.1f} MW"
            words = f"branch {names[line - 1] if names else line} {after}: {flow}"
            overloads.setdefault(line, []).append((chance, loading, words))
    return [
        (words, f"{chance:.3%}" if dispatch.validation else f"{loading:.1%}")
        for chance, loading, words in sorted(map(max, overloads.values()), reverse=True)
        if chance >= SLIGHT_RISK * dispatch.alpha
    ]
