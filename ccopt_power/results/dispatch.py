"""What a solve returns."""

from dataclasses import dataclass

from ..records import DispatchRecord
from .summary import summarise_dispatch


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Dispatch(DispatchRecord):
    """A dispatch and the evidence for it. It prints as a summary.

    Generator i produces `p_mw[i] + participation[i]·Ω`, where Ω is its island's total error in MW.
    Costs are in the case's currency per hour. Check `success` first: without it the figures
    describe the best attempt, or are None.

    Attributes:
        case: The name of the case.
        fingerprint: A digest of the case's data, so that a stored dispatch is not judged on another
            grid.
        dc_model: "matpower" or "powermodels".
        method: The method that found the dispatch.
        uncertainty: The forecast errors in words, or None if there were none.
        alpha: The allowed probability that any limit is exceeded.
        seed: The seed of the scenarios.
        status: "solved", "infeasible" (proved), or "not_found".
        message: The reason for the status, in words.
        stop_reason: Why the search ended, such as "converged" or "time_limit". Empty in an older
            file.
        point_kind: "optimal" for its method, "feasible" (perhaps not the cheapest), "infeasible" or
            "unknown". Empty in an older file.
        modelled: What the verdict rests on: the errors' sizes, the limits, and what was left out or
            held fixed.
        digests: Like `fingerprint`, for each part of the model that it does not cover.
        expected_cost: The mean cost per hour under the errors.
        nominal_cost: The cost per hour of the cheapest dispatch that ignores the errors. With
            outages, it is secure against them.
        base_cost: With outages, the cost per hour of the cheapest dispatch that ignores both them
            and the errors.
        reserve_cost: With reserve offers, the part of the expected cost that buys reserve.
        lower_bound: For Gaussian errors and one factor for each unit, a cost per hour below which
            no such dispatch meets the target.
        risk_price: The marginal cost per hour of one more percentage point of reliability.
        reserve_up_mw: How far Ω may rise before a generator reaches a limit, in MW.
        reserve_down_mw: How far Ω may fall before a generator reaches a limit, in MW.
        validation: The probability that all limits hold, measured on scenarios that neither the
            solve nor the tuning saw.
        risks: The limits most likely to be exceeded, the likeliest first.
        generators: Columns by name, each a list with one entry for each generator of the case, in
            its order: output, participation, reserve and limits. A missing value is None.
        branches: The same for branches: flow, limits and the probability of an overload.
        buses: The same for buses: load in MW, and price per MWh.
        outages: The same for the listed outages: what is lost, whether it is secured, and the worst
            line after it. Empty without outages.
        plants: The same for the plants of a period: forecast, cap (None for no cap), and expected
            output and curtailment, in MW. Empty unless the errors came from `History.at`.
        dc_lines: The same for DC lines, if they were optimised: the MW sent and delivered, and the
            limits on what is sent.
        islands: The same for the islands with errors, if there are several: the first bus, the mean
            and spread of its own Ω, its reserve and, with offers, that reserve's prices.
            `reserve_up_mw` and `reserve_down_mw` are then the sums.
        storage: In a schedule, the same for storage: the MW that it feeds the grid, and the MWh
            that it holds at the period's end.
        distributions: Histograms of the riskiest "flows" (MW) and of the joint "margin" (standard
            deviations).
        samples: N, the number of scenarios that the dispatch was fitted to.
        scenarios: Where those came from, and how recorded ones were split.
        epsilon: The smoothing width ε: in standard deviations for the quantile method, per unit for
            the paper's, and otherwise None.
        t: The right-hand side of Q ≤ t, in the unit of `epsilon`.
        qp: Counts, seconds and residuals of the QPs that were solved.
        seconds: The time from opening the case to the end of validation.
        phases: Those seconds, by phase.
        history: The solver's iterations. They are not stored in the result file.
    """

    def __repr__(self) -> str:
        return summarise_dispatch(self)
