"""Seeded networks that PyPSA itself builds, with lines, storage of every kind and a cap on CO2."""

from typing import Any

import numpy as np
import pandas as pd
import pypsa

# For each carrier that burns: tonnes of CO2 per MWh of fuel, efficiency, and cost per MWh.
FUELS = {"coal": (0.34, 0.38, 22), "gas": (0.2, 0.55, 45), "oil": (0.27, 0.33, 90)}
PEAK_PER_UNIT = 110  # MW
CAPPED_RATE = 0.36  # tonnes per MWh of load. It is below what the cheapest schedule emits


def seeded_network(seed: int, buses: int = 5, units: int = 8, periods: int = 24) -> pypsa.Network:
    """Dear, clean imports at each bus keep it feasible. A snapshot is 1, 2 or 0.5 hours long."""
    rng, network = np.random.default_rng(seed), pypsa.Network()
    hours, peak = (1, 2, 0.5)[seed % 3], PEAK_PER_UNIT * units
    network.set_snapshots(pd.date_range("2030-01-01", periods=periods, freq=f"{60 * hours:g}min"))
    network.snapshot_weightings = network.snapshot_weightings * float(hours)
    network.add("Carrier", list(FUELS), co2_emissions=[rate for rate, _, _ in FUELS.values()])
    network.add("Carrier", ["AC", "wind", "import", "battery", "hydro", "hydrogen"])
    names = [f"bus {z}" for z in range(buses)]
    _add_grid(network, rng, names, peak)
    _add_generators(network, rng, names, units, peak)
    _add_storage(network, rng, names, peak)
    cap = CAPPED_RATE * hours * network.loads_t.p_set.to_numpy().sum()
    network.add("GlobalConstraint", "CO2", sense="<=", constant=round(cap))
    return network


def pypsa_optimum(network: pypsa.Network, gap: float = 1e-7) -> float:
    options = {"log_to_console": False, "mip_rel_gap": gap}
    _, condition = network.optimize(solver_options=options, include_objective_constant=False)
    if condition != "optimal" or network.objective is None:
        raise RuntimeError(f"PyPSA ended as {condition}")
    return float(network.objective)


def _add_grid(
    network: pypsa.Network, rng: np.random.Generator, buses: list[str], peak: float
) -> None:
    """A ring, with a chord if it has room for one."""
    periods, count = len(network.snapshots), len(buses)
    network.add("Bus", buses, v_nom=220)
    wave = 0.75 - 0.25 * np.cos(np.linspace(0, 2 * np.pi, periods))
    for bus, share in zip(buses, rng.dirichlet(np.full(count, 6)), strict=True):
        load = peak * share * wave * rng.uniform(0.95, 1.05, periods)
        network.add("Load", f"load at {bus}", bus=bus, p_set=load.round(1))
    ends = [(z, (z + 1) % count) for z in range(count)] + [(0, count // 2)] * (count > 3)
    for near, far in ends:
        network.add(
            "Line",
            f"line {near}-{far}",
            bus0=buses[near],
            bus1=buses[far],
            r=1,
            x=round(rng.uniform(5, 25), 1),
            s_nom=round(rng.uniform(0.6, 1.2) * peak / count),
        )


def _add_generators(
    network: pypsa.Network, rng: np.random.Generator, buses: list[str], units: int, peak: float
) -> None:
    for i in range(units):
        carrier = ("coal", "gas", "gas", "coal", "oil")[i % 5]
        _, efficiency, cost = FUELS[carrier]
        size, quality = round(rng.uniform(90, 190)), rng.uniform(0.9, 1.1)
        network.add(
            "Generator",
            f"{carrier} {i}",
            bus=buses[i % len(buses)],
            carrier=carrier,
            committable=True,
            p_nom=size,
            p_min_pu=0.3,
            efficiency=round(efficiency * quality, 3),
            marginal_cost=round(cost / quality, 2),
            stand_by_cost=2 * size,
            start_up_cost=round(size * rng.uniform(3, 15)),
            min_up_time=rng.integers(1, 5),
            min_down_time=rng.integers(1, 4),
            up_time_before=5 * (i % 3 != 2),
            ramp_limit_up=0.5,
            ramp_limit_down=0.5,
            ramp_limit_start_up=0.7,
            ramp_limit_shut_down=0.7,
        )
    gusts = 0.45 + np.cumsum(rng.normal(0, 0.1, len(network.snapshots)))
    shares, bus = gusts.clip(0, 1).round(2), rng.choice(buses)
    network.add("Generator", "wind", bus=bus, carrier="wind", p_nom=0.3 * peak, p_max_pu=shares)
    for bus in buses:
        name = f"import at {bus}"
        network.add("Generator", name, bus=bus, carrier="import", p_nom=peak, marginal_cost=300)


def _add_storage(
    network: pypsa.Network, rng: np.random.Generator, buses: list[str], peak: float
) -> None:
    periods, size = len(network.snapshots), round(0.08 * peak)
    network.add(
        "StorageUnit",
        "battery",
        bus=rng.choice(buses),
        carrier="battery",
        p_nom=size,
        max_hours=3,
        cyclic_state_of_charge=True,
        standing_loss=0.005,
        efficiency_store=rng.uniform(0.88, 0.96, periods).round(2),
        efficiency_dispatch=0.94,
        marginal_cost=rng.uniform(0.5, 3, periods).round(2),
    )
    network.add(
        "StorageUnit",
        "reservoir",
        bus=rng.choice(buses),
        carrier="hydro",
        p_nom=size,
        p_min_pu=0,
        max_hours=2,
        state_of_charge_initial=size,
        standing_loss=0.01,
        efficiency_dispatch=0.9,
        inflow=(size * rng.exponential(0.6, periods)).round(1),
    )
    network.add("Bus", "cavern", carrier="hydrogen")
    level: dict[str, Any] = {"e_cyclic": True} if rng.random() < 0.5 else {"e_initial": 2 * size}
    network.add("Store", "hydrogen", bus="cavern", e_nom=8 * size, standing_loss=0.002, **level)
    bus = rng.choice(buses)
    network.add("Link", "electrolyser", bus0=bus, bus1="cavern", p_nom=size, efficiency=0.75)
    network.add("Link", "fuel cell", bus0="cavern", bus1=bus, p_nom=size, efficiency=0.6)
