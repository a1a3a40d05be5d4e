"""The page of one result. A section whose data the result lacks is left out."""

from collections.abc import Iterator

from ucjax.formats.json_file import Document
from ucjax.formats.result_schema import has_schedule
from ucjax.report import asset_sections, network_sections, price_sections
from ucjax.report.asset_lookup import assets_section
from ucjax.report.dispatch_sections import commitment_section, dispatch_section, fuels_section
from ucjax.report.network_lookups import branches_section, buses_section
from ucjax.report.overview import schedule_overview
from ucjax.report.refusal_page import refusal_parts
from ucjax.report.session_section import sessions_section
from ucjax.report.timeline import Timeline

_SECTIONS = (
    dispatch_section,
    commitment_section,
    assets_section,
    asset_sections.storage_sections,
    sessions_section,
    asset_sections.demand_section,
    fuels_section,
    price_sections.budgets_section,
    network_sections.ignored_network_section,
    network_sections.map_section,
    network_sections.congestion_section,
    branches_section,
    network_sections.bus_prices_section,
    buses_section,
    price_sections.prices_section,
    price_sections.settlement_section,
    price_sections.reserve_section,
    asset_sections.products_section,
    price_sections.convergence_section,
)


def schedule_parts(result: Document) -> Iterator[str]:
    if not has_schedule(result):
        yield from refusal_parts(result)
        return
    time = Timeline.of(result)
    yield schedule_overview(result, time)
    for draw in _SECTIONS:
        yield from draw(result, time)
