"""A site is a bus that holds only fleets, behind one link whose limits are its connection's."""

from collections import Counter

import numpy as np

from ucjax.formats.case_rules import FILE_GROUPS
from ucjax.formats.series import Entry

ONLY_BUS = "system"  # of a case that has none of its own


def with_sites_as_buses(case: Entry) -> Entry:
    """Of a checked case. The bus and the link take the site's name."""
    if not (sites := case.get("sites")):
        return {key: x for key, x in case.items() if key != "sites"}
    if "buses" not in case:
        case = case | {"buses": {ONLY_BUS: {"demand_share": 1}}}
        for group in case.keys() & set(FILE_GROUPS):
            case[group] = {name: x | {"bus": ONLY_BUS} for name, x in case[group].items()}
    fleets, links = dict(case["ev_fleets"]), dict(case.get("links", {}))
    for name, fleet in case["ev_fleets"].items():
        if (site := fleet.get("site")) is not None:
            limit = sites[site]["limit"]
            least = (0 - np.array(sites[site].get("export_limit", limit))).tolist()
            ends = {"from_bus": fleet["bus"], "to_bus": site}
            links[site] = ends | {"maximum": limit, "minimum": least}
            fleets[name] = {key: x for key, x in fleet.items() if key != "site"} | {"bus": site}
    buses = case["buses"] | {site: {} for site in sites}
    rest = {key: x for key, x in case.items() if key != "sites"}
    return rest | {"ev_fleets": fleets, "buses": buses, "links": links}


def site_links(case: Entry) -> dict[str, str]:
    """The link of each site, by its bus. They are known by their form, however they were given."""
    links, ends = case.get("links", {}), ("from_bus", "to_bus")
    branches = (*links.values(), *case.get("lines", {}).values())
    joined = Counter(branch[end] for branch in branches for end in ends)
    others = (
        x for group in FILE_GROUPS if group != "ev_fleets" for x in case.get(group, {}).values()
    )
    fleets = {fleet.get("bus") for fleet in case.get("ev_fleets", {}).values()}
    hosts = fleets - {asset.get("bus") for asset in others}
    return {
        bus: name
        for name, link in links.items()
        if (bus := link["to_bus"]) in hosts
        and joined[bus] == 1
        and link.get("efficiency", 1) == 1
        and not any(np.any(case["buses"][bus].get(key, 0)) for key in ("demand", "demand_share"))
    }
