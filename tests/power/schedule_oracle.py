"""Judges a schedule of a PyPSA network from its printed tables, with PyPSA's own PTDF.

Nothing here comes from ccopt. The errors are independent, in proportion to each bus's load.
"""

import warnings
from types import SimpleNamespace

import numpy as np

from .commitment_oracle import switching_cost

TIE = 2e-3  # MW or MWh
LIMIT = 1e-4  # MW


def optimum(network):
    """Run PyPSA's `optimize`. Return its objective, or None if it finds the network infeasible."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        status, reason = network.optimize(include_objective_constant=False, log_to_console=False)
    assert status == "ok" or "infeasible" in reason, reason
    return network.objective if status == "ok" else None


def column(plan, table, name):
    """(periods, rows), with NaN for what is missing."""
    return np.array([getattr(period, table).get(name, []) for period in plan.periods], dtype=float)


def dense(network, kind, name):
    return network.get_switchable_as_dense(kind, name).to_numpy(dtype=float)


def audit(network, plan, sigma=0.0, draws=0):
    """Assert every tie and balance. Return the cost, and how often each period holds.

    The network gains PyPSA's per-unit values and sub-networks.
    """
    network.calculate_dependent_values()
    network.determine_network_topology()
    output = column(plan, "generators", "p_mw")
    up, down = (
        np.nan_to_num(column(plan, "generators", f"reserve_{w}_mw")) for w in ("up", "down")
    )
    factors = [column(plan, "generators", "participation")] * 2
    if "participation_up" in plan.periods[0].generators:
        factors = [column(plan, "generators", f"participation_{way}") for way in ("down", "up")]
    factors = np.nan_to_num(factors)

    size = network.generators.p_nom.to_numpy()
    least, most = (size * dense(network, "Generator", f"p_{end}_pu") for end in ("min", "max"))
    on = column(plan, "generators", "committed")
    assert on[:, ~network.generators.committable & network.generators.active].all()
    least, most = on * least, on * most
    assert (output > least - LIMIT).all() and (output < most + LIMIT).all()
    ranges = (output, output) if plan.method == "nominal" else (output - down, output + up)
    if _check_ramps(network, *ranges, on):  # a unit that leaves its range may break a ramp
        least, most = np.maximum(least, ranges[0]), np.minimum(most, ranges[1])

    buses = network.buses.index
    at = {kind: _incidence(buses, network.c[kind].static.bus) for kind in ("Generator", "Load")}
    load = dense(network, "Load", "p_set") @ at["Load"]
    fed, cost, drawn = _storage(network, plan)
    injection = output @ at["Generator"] - load + fed
    if len(links := network.links):
        sent = column(plan, "dc_lines", "sent_mw")
        assert (sent < links.p_nom.to_numpy() * dense(network, "Link", "p_max_pu") + LIMIT).all()
        assert (sent > links.p_nom.to_numpy() * dense(network, "Link", "p_min_pu") - LIMIT).all()
        injection += sent * dense(network, "Link", "efficiency") @ _incidence(buses, links.bus1)
        injection -= sent @ _incidence(buses, links.bus0)
        cost += (sent * dense(network, "Link", "marginal_cost")).sum(axis=1)

    island, ptdf, ratings = _flow_model(network)
    assert np.abs(injection @ island).max() < TIE
    assert (np.abs(injection @ ptdf) < ratings + TIE).all()
    own = at["Generator"] @ island
    spread = np.sqrt((sigma * load) ** 2 @ island) @ own.T
    mean = output + (factors[1] - factors[0]) * spread / np.sqrt(2 * np.pi)
    square = 2 * output * mean - output**2 + spread**2 * (factors**2).mean(axis=0)
    cost += (mean * dense(network, "Generator", "marginal_cost")).sum(axis=1)
    cost += (square * dense(network, "Generator", "marginal_cost_quadratic")).sum(axis=1)
    _check_sums(network, mean, drawn)
    switched, starts = network.generators.committable.to_numpy(), 0.0
    cost += (on * switched * dense(network, "Generator", "stand_by_cost")).sum(axis=1)
    for unit, states in zip(network.generators[switched].itertuples(), on.T[switched], strict=True):
        paid = switching_cost(unit, states)
        assert paid is not None, f"{unit.Index} switches too soon"
        starts += paid

    rng, held = np.random.default_rng(2030), np.zeros(len(load))
    for t in range(len(load) if draws else 0):
        moving = factors[:, t].any(axis=0)
        for count in np.diff(np.r_[0:draws:10_000, draws]):
            errors = sigma * load[t] * rng.standard_normal((count, len(buses)))
            total = errors @ island @ own[moving].T
            moves = total * np.where(total > 0, *factors[::-1, t][:, moving])
            change = moves @ at["Generator"][moving] - errors
            assert np.abs(change @ island).max() < TIE
            given = output[t, moving] + moves
            fails = (np.maximum(given - most[t, moving], least[t, moving] - given) > LIMIT).any(1)
            fails |= (np.abs((injection[t] + change) @ ptdf) > ratings[t] + LIMIT).any(axis=1)
            held[t] += (~fails).sum() / draws
    cost = float(network.snapshot_weightings.objective @ cost) + starts
    return SimpleNamespace(cost=cost, held=held)


def least_share(alpha, draws, periods):
    """The share that a sound schedule's worst period falls below in one run of 1,000."""
    from scipy.stats import binom

    return binom.ppf(1e-3 / periods, draws, 1 - alpha) / draws


def _incidence(buses, names):
    return (names.to_numpy()[:, None] == buses.to_numpy()).astype(float)


def _flow_model(network):
    """Each bus's island (buses, islands), the PTDF (buses, branches), and ratings by period."""
    buses, parts, ratings = network.buses.index, [], []
    for part in network.sub_networks.obj:
        part.find_bus_controls()
        if len(branches := part.branches_i()):
            part.calculate_PTDF()
            parts.append(np.asarray(part.PTDF @ _incidence(buses, part.buses_o)).T)
            shares = {k: network.get_switchable_as_dense(k, "s_max_pu") for k in branches.unique(0)}
            ratings += [shares[k][name] * network.c[k].static.s_nom[name] for k, name in branches]
    island = _incidence(network.sub_networks.index, network.buses.sub_network)
    ratings = np.reshape(ratings, (-1, len(network.snapshots))).T
    return island, np.hstack([np.zeros((len(buses), 0)), *parts]), ratings


def _check_ramps(network, low, high, on):
    """From anywhere in one range to anywhere in the next. False if there are no ramp limits."""
    units = network.generators
    was_on = (units.up_time_before > 0) | ~units.committable
    size, first = units.p_nom.to_numpy(), np.where(was_on, units.p_init, 0.0)
    before, limited = np.vstack([was_on, on[:-1]]), False
    moves = high - np.vstack([first, low[:-1]]), np.vstack([first, high[:-1]]) - low
    for way, switch, move, (one, other) in zip(
        ("up", "down"), ("start_up", "shut_down"), moves, ((before, on), (on, before)), strict=True
    ):
        running = dense(network, "Generator", f"ramp_limit_{way}")
        switching = units[f"ramp_limit_{switch}"].to_numpy()
        stated = ~np.isnan(running) | ~np.isnan(switching)
        shares = np.nan_to_num(running, nan=1) * one + np.nan_to_num(switching, nan=1) * (
            other - one
        )
        assert not (stated & (move > size * shares + TIE)).any()
        limited |= stated.any()
    return limited


def _storage(network, plan):
    """The MW fed to each bus, the cost per hour, and the MWh that each carrier gives up."""
    names = "p_mw", "energy_mwh", "charge_mw", "spill_mw"
    figures = np.array([column(plan, "storage", name) for name in names])
    tables = np.split(figures, [len(network.storage_units)], axis=2)
    hours = network.snapshot_weightings.stores.to_numpy()[:, None]
    fed, cost, drawn = 0.0, np.zeros(len(hours)), []
    for kind, (power, energy, charge, spill) in zip(("StorageUnit", "Store"), tables, strict=True):
        static = network.c[kind].static

        def get(name, kind=kind):
            return dense(network, kind, name)

        if kind == "Store":
            gain, paid, cyclic, first = -power, power, static.e_cyclic, static.e_initial
            ranges = [
                (energy, *(static.e_nom.to_numpy() * get(f"e_{e}_pu") for e in ("min", "max")))
            ]
        else:
            size, paid = static.p_nom.to_numpy(), power + charge
            cyclic, first = static.cyclic_state_of_charge, static.state_of_charge_initial
            gain = get("efficiency_store") * charge - paid / get("efficiency_dispatch")
            gain += get("inflow") - spill
            cost += (spill * get("spill_cost")).sum(axis=1)
            ranges = [
                (energy, 0, size * static.max_hours.to_numpy()),
                (charge, 0, -size * get("p_min_pu")),
                (paid, 0, size * get("p_max_pu")),
                (spill, 0, get("inflow")),
            ]
        for values, least, most in ranges:
            assert (values > least - TIE).all() and (values < most + TIE).all()
        before = np.roll(energy, 1, axis=0) * (1 - get("standing_loss")) ** hours
        before[0] = np.where(cyclic, before[0], first)
        assert np.abs(before + hours * gain - energy).max(initial=0.0) < TIE
        fed += power @ _incidence(network.buses.index, static.bus)
        cost += (paid * get("marginal_cost") + energy * get("marginal_cost_storage")).sum(axis=1)
        cost += (paid**2 * get("marginal_cost_quadratic")).sum(axis=1)
        drawn += zip(static.carrier, np.where(cyclic, 0.0, first - energy[-1]), strict=True)
    return fed, cost, drawn


def _check_sums(network, mean, drawn):
    """Limits on energy and on emissions, for the expected outputs."""
    units, hours = network.generators, network.snapshot_weightings.generators.to_numpy()
    energy, slack = hours @ mean, TIE * hours.sum()
    assert ((energy > units.e_sum_min - slack) & (energy < units.e_sum_max + slack)).all()
    for _, limit in network.global_constraints.iterrows():
        rates, used = {limit.carrier_attribute: 1.0}, energy
        if limit.type == "primary_energy":
            rates = network.carriers[limit.carrier_attribute]
            used = hours @ (mean / dense(network, "Generator", "efficiency"))
        pairs = [*zip(units.carrier, used, strict=True), *drawn]
        excess = sum(rates.get(carrier, 0.0) * mwh for carrier, mwh in pairs) - limit.constant
        near = 10 * slack + 1e-7 * abs(limit.constant)
        assert (limit.sense == ">=" or excess < near) and (limit.sense == "<=" or excess > -near)
