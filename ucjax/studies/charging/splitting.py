"""From a schedule of groups to one for every session (docs/ev.md, "How it is solved")."""

from typing import Any, NamedTuple

import jax
import numpy as np

from ucjax.dispatch.splitting import Aim, ReserveKinds, one_pass
from ucjax.formats.series import Entry, Table, period_hours, series_of
from ucjax.formats.vehicles.grouping import Grouping
from ucjax.formats.vehicles.sessions import blocks_by_length, period_sums, session_fleets
from ucjax.formats.vehicles.sites import site_links
from ucjax.model.sessions import Sessions
from ucjax.model.settings import SplitSettings
from ucjax.model.solution import Solution
from ucjax.results.buses import bus_numbers
from ucjax.results.load_margins import load_margins
from ucjax.runtime.library import call

WIDTH_STEP = 4  # periods, to which the longest stay is rounded up so that cases share a program


class Totals(NamedTuple):
    """[F, T] of each fleet of sessions, in MW and MWh."""

    charge: Table
    discharge: Table
    energy: Table
    rooms: Table  # [kinds, F, T] for reserve

    @property
    def net(self) -> Table:
        return self.charge - self.discharge


class Request(NamedTuple):
    """What a solution asks of the fleets of sessions."""

    case: Entry  # with the groups, that the solution is of
    solution: Solution
    load: Table  # [F, T] MW
    held: Table  # [Q, F, T]


def reserve_kinds(case: Entry) -> ReserveKinds:
    """Of the products that any fleet of sessions may hold."""
    fleets = session_fleets(case).keys()
    products = case.get("reserve_products", {}).values()
    return tuple(
        sorted({_kind_of(x, case) for x in products if fleets & set(x.get("providers", ()))})
    )


def _kind_of(product: Entry, case: Entry) -> tuple[str, float]:
    return product.get("direction", "up"), product.get("duration_hours", 1) / period_hours(case)


def room_asked(case: Entry, held: Table, kinds: ReserveKinds) -> Table:
    """[kinds, F, T] that holdings [Q, F, T] take, by the rule of docs/formulation.md, V3."""
    own = [_kind_of(product, case) for product in case.get("reserve_products", {}).values()]
    shares = [
        [(way == direction) * (min(1, lasts / periods) if periods else 1) for way, lasts in own]
        for direction, periods in kinds
    ]
    return np.tensordot(np.reshape(shares, (len(kinds), len(own))), held, 1)


def by_fleet(grouping: Grouping, rows: Any) -> Table:
    """[..., F, T] sums over each fleet's groups, of `rows` for all the grouped case's fleets."""
    number = {name: i for i, name in enumerate(grouping.case["ev_fleets"])}
    sums = [
        np.take(rows, [number[x] for x in names], -2).sum(-2) for names in grouping.parts.values()
    ]
    return np.stack(sums, -2)


def held_by_fleet(grouping: Grouping, solution: Solution) -> Table:
    """[Q, F, T]"""
    products, held = len(grouping.case.get("reserve_products", ())), solution.fleet_held
    return by_fleet(
        grouping, np.zeros((products, *solution.charge.shape)) if held is None else held
    )


def following_groups(grouping: Grouping, solution: Solution) -> Table:
    """[n, W] levels. Each is as far between its latest and its earliest as its group's, if it can
    be. In an exact group it always can."""
    sessions, fleets = grouping.sessions, grouping.case["ev_fleets"]
    periods, width = solution.energy.shape[1], WIDTH_STEP * -(-sessions.length.max() // WIDTH_STEP)
    least, most = (
        series_of(list(fleets.values()), f"energy_{x}", periods) for x in ("minimum", "maximum")
    )
    span = np.where(most > least, most - least, 1)
    position = np.clip((np.asarray(solution.energy) - least) / span, 0, 1)
    group = np.zeros(len(sessions.first), int)
    for number, name in enumerate(fleets):
        group[grouping.rows.get(name, [])] = number

    levels = np.empty((len(group), width))
    for rows, block in sessions.blocks():
        reach, level = block.reach(width), 0.0
        share = position[group[rows, None], (block.first[:, None] + np.arange(width)) % periods]
        for k, wanted in enumerate((reach.least + share * (reach.most - reach.least)).T):
            level = wanted.clip(level - reach.drain[:, k], level + reach.gain[:, k])
            levels[rows, k] = level
    return levels


def totals_of(case: Entry, sessions: Sessions, levels: Table) -> Totals:
    periods, hours, kinds = int(case["time_periods"]), period_hours(case), reserve_kinds(case)
    sums = np.zeros((3 + len(kinds), sessions.fleet[-1] + 1, periods))
    for rows, block in blocks_by_length(sessions):
        charge, discharge = block.flows(own := levels[rows, : block.length.max()])
        series = [charge / hours, discharge / hours, block.while_staying(own)]
        if kinds:
            reach = block.reach(own.shape[1])
            series += [
                block.reserve_room(reach, own, charge - discharge, *x) / hours for x in kinds
            ]
        sums += period_sums(block, series, sums.shape[1], periods)
    return Totals(sums[0], sums[1], sums[2], sums[3:].clip(0))


def nearest_levels(
    case: Entry, grouping: Grouping, request: Request, levels: Table, settings: SplitSettings
) -> Table:
    """Improve on `levels`, so that the sessions do what is asked."""
    hours, kinds, count = period_hours(case), reserve_kinds(case), len(levels)
    aim, scale = _aim(case, request, settings)
    totals = totals_of(case, grouping.sessions, levels)
    paid = np.full((1, totals.charge.shape[1]), (aim.discharge_cost @ totals.discharge).mean())
    rows = [aim.places @ totals.net, *totals.rooms, paid]
    sums = hours * np.concatenate(rows)

    # Every chunk is a sample of all the sessions. Those that fill the last ones are of no size.
    size = int(np.clip(2 ** np.floor(np.log2(count / settings.chunks)), *settings.chunk_size))
    order = np.random.default_rng(0).permutation(count + -count % size).reshape(-1, size)
    chunks, is_real = grouping.sessions.only(order % count), order < count
    amounts = {x: is_real * getattr(chunks, x) for x in ("energy", "gain", "drain", "depth")}
    chunks = jax.device_put(chunks._replace(**amounts))
    state = is_real[..., None] * levels[order % count]

    least = int(np.clip(settings.work / count, *settings.passes))
    margins = np.geomspace(*settings.margin, settings.extra_factor * least)
    raised, lowered = np.zeros((2, *sums.shape))
    for done, margin in enumerate(np.append(np.full(least, margins[0]), margins), 1):
        floor, ceiling = aim.floor + margin * scale, aim.ceiling - margin * scale
        floor = np.minimum(floor, ceiling)
        walls = aim._replace(
            floor=np.minimum(floor + raised, ceiling - lowered), ceiling=ceiling - lowered
        )
        state, sums = call(one_pass, (chunks, state, sums, walls), like=chunks.gain, kinds=kinds)
        sums = np.asarray(sums)
        if done >= least and (aim.floor <= sums).all() and (sums <= aim.ceiling).all():
            break
        # The method of multipliers: a wall moves in by as much as this pass went through it.
        raised, lowered = (raised + floor - sums).clip(0), (lowered + sums - ceiling).clip(0)
    improved = np.empty_like(levels)
    improved[order[is_real]] = np.asarray(state)[is_real]
    return improved


def _aim(case: Entry, request: Request, settings: SplitSettings) -> tuple[Aim, Table]:
    """Also the size [R, 1] of each row. The places are the fleets' buses, and then the system."""
    fleets, hours = list(session_fleets(case).values()), period_hours(case)
    solution, own_buses = request.solution, bus_numbers(case, fleets)
    buses = np.unique(own_buses) if solution.network is not None else np.zeros(0, int)
    places = np.vstack([buses[:, None] == own_buses, np.ones(len(fleets))])
    load = places @ request.load
    asked = room_asked(case, request.held, reserve_kinds(case))
    target = np.concatenate([load, *asked, np.zeros_like(load[:1])])
    system = len(buses)

    price = np.zeros_like(target)
    if solution.network is None:
        price[system] = solution.prices.marginal
    else:
        price[:system] = np.asarray(solution.network.marginal)[buses]
    typical = np.abs(price[: system + 1]).sum(0).mean() / max(system, 1) or 1.0
    price[-1] = 1

    floor, ceiling = np.full_like(target, -np.inf), np.full_like(target, np.inf)
    down, up = load_margins(request.case, solution)
    floor[system], ceiling[system] = load[system] - down, load[system] + up
    floor[system + 1 : -1] = np.where(target > 0, target, -np.inf)[system + 1 : -1]
    sites, names = site_links(case), list(case.get("buses", ()))
    for row, bus in enumerate(buses):
        if (name := sites.get(names[bus])) is not None:
            flow = np.asarray(solution.link_flow)[list(case["links"]).index(name)]
            least, most = (
                series_of([case["links"][name]], x, len(flow))[0] for x in ("minimum", "maximum")
            )
            floor[row], ceiling[row] = load[row] + least - flow, load[row] + most - flow

    scale = hours * np.abs(target).max(1, keepdims=True)
    scale = scale.clip(settings.least_scale * scale[system].item() or 1)
    is_load = np.arange(len(target))[:, None] <= system
    aim = Aim(
        places=places,
        discharge_cost=np.array([fleet.get("discharge_cost", 0) for fleet in fleets], float),
        price=price,
        target=hours * target,
        stiffness=is_load * settings.stiffness * typical / scale,
        floor=hours * floor,
        ceiling=hours * ceiling,
        wall_stiffness=settings.wall_stiffness * typical / scale,
    )
    return aim, scale
