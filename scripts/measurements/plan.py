"""Every table, in order of priority."""

from measurements.tables import (
    batches,
    earlier_release,
    egret,
    gradients,
    growth,
    networks,
    pglib,
    quality,
    scenarios,
    sessions,
    small_systems,
)

TABLES = {
    table.name: table
    for table in (
        pglib.TABLE,
        earlier_release.WARM_DAYS,
        earlier_release.STEPS,
        batches.TABLE,
        growth.TABLE,
        egret.TABLE,
        small_systems.KAZARLIS,
        small_systems.WAITING,
        small_systems.RACES,
        growth.LOOPS,
        networks.GRIDS,
        networks.RTS_GMLC,
        networks.SCIGRID,
        scenarios.WECC,
        sessions.GROWTH,
        scenarios.RACES,
        networks.RACES,
        sessions.RACE,
        quality.NASTY,
        quality.MIXED,
        quality.NETWORKS,
        quality.SCENARIOS,
        gradients.TABLE,
        quality.PYPSA,
        sessions.SAVINGS,
        sessions.REAL_LOG,
    )
}
