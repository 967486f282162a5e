"""A dispatch as a few lines of text."""

import math
import textwrap

from ..dispatch import Dispatch, Probability

_EVIDENCE = {"recorded": "recorded rows", "importance": "scenarios, by importance sampling"}
_VERDICTS = {"solved": "Solved", "infeasible": "Infeasible", "not_found": "Target not met"}


def verdict(dispatch: Dispatch) -> str:
    """The outcome in a sentence."""
    return f"{_VERDICTS[dispatch.status]}: {dispatch.message}."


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
    if cost is not None and dispatch.lower_bound is not None and dispatch.success:
        lines.append(
            ("Lower bound", f"{money(dispatch.lower_bound)}; nothing cheaper meets the target")
        )
    if found is not None:
        unseen = "" if dispatch.qp is None or dispatch.method == "nominal" else "unseen "
        noun = _EVIDENCE.get(found.method, "scenarios")
        lines.append(
            ("All limits hold", f"{percent(found)}; target {100 * (1 - dispatch.alpha):g}%")
        )
        lines.append(("Validated on", f"{found.samples:,} {unseen}{noun}"))
    if dispatch.scenarios is not None and "recorded" in dispatch.scenarios:
        lines.append(("Fitted to", dispatch.scenarios))
    if dispatch.reserve_up_mw is not None:
        up, down = (
            _megawatts(r or 0.0) for r in (dispatch.reserve_up_mw, dispatch.reserve_down_mw)
        )
        lines.append(("Reserve", f"{up} up, {down} down"))
    if dispatch.risk_price is not None and dispatch.risk_price > 1e-9 * abs(cost or 0.0):
        points = min(1.0, 10.0 ** math.floor(math.log10(20 * dispatch.alpha) + 1e-9))
        step = "one more point" if points == 1 else f"{points:g} points more"
        price = money(points * dispatch.risk_price)
        lines.append(("Price of risk", f"{price} per hour for {step} of reliability"))
    if dispatch.qp is not None and dispatch.qp.fallbacks:
        qp = dispatch.qp
        lines.append(("QP fall-backs", f"{qp.fallbacks} of {qp.solves} QPs failed in {qp.backend}"))
    return [*lines, ("Time", f"{dispatch.seconds:.2f} s")]


def summarise(dispatch: Dispatch) -> str:
    """The verdict, the figures, and the limits most likely to be hit."""
    lines = [
        f"{dispatch.case}, method {dispatch.method}",
        textwrap.fill(verdict(dispatch), 100),
        "",
    ]
    lines += [f"  {label:<17}{value}" for label, value in facts(dispatch)]
    risks = [risk for risk in dispatch.risks[:5] if risk.probability >= dispatch.alpha / 1000]
    if risks:
        lines += ["", "Limits most likely to be hit"]
        lines += [f"  {risk.probability:7.3%}  {risk.name}" for risk in risks]
    return "\n".join(lines)


def _megawatts(amount: float) -> str:
    return f"{amount:,.1f} MW" if amount >= 1 else f"{amount:.3g} MW"
