"""The reserve products of reserves.csv."""

import re

from ucjax.formats.egret.services import SERVICES
from ucjax.formats.findings import Feature, Place, compact, some_of
from ucjax.formats.json_file import Document
from ucjax.formats.rts_gmlc.folder import has_table, records_of
from ucjax.formats.rts_gmlc.records import Record
from ucjax.formats.rts_gmlc.time_series import SIMULATION, TimeSeries
from ucjax.formats.source import Source

# Prescient's folders may say no more than a name, which Egret takes for one of its services.
_SERVICES = {
    "Spin_Up": SERVICES["spinning_reserve"],
    "Reg_Up": SERVICES["regulation_up"],
    "Reg_Down": SERVICES["regulation_down"],
    "Flex_Up": SERVICES["flexible_ramp_up"],
    "Flex_Down": SERVICES["flexible_ramp_down"],
}
_NAME = re.compile(rf"({'|'.join(_SERVICES)})(?:_R(.+))?")
_OTHER_DEVICES = Feature(
    "reserve from devices other than generators", "make (Generator) the only device category"
)


class Products:
    """`generators` has the row of gen.csv and the area of each asset."""

    def __init__(
        self, source: Source, series: TimeSeries, generators: dict[str, tuple[Record, str]]
    ) -> None:
        self._source, self._series, self._generators = source, series, generators

    def read(self, units: list[str], areas: set[str], load_price: float) -> Document:
        findings, products = self._source.findings, {}
        for name, row in self._rows().items():
            kind, area = parts.groups() if (parts := _NAME.fullmatch(name)) else (name, None)
            requirement = self._series.take("Reserve", "Requirement", name)
            listed = self._series.settings.get("Reserve_Products")
            if requirement is None and listed and not {name, kind} & {*listed.members(SIMULATION)}:
                findings.note(
                    f"{name} is left out: it is not among the day-ahead Reserve_Products."
                )
                continue
            service = _SERVICES.get(kind)
            regions = row.members("Eligible Regions") or ([area] if area else list(areas))
            for region in set(regions) - areas:
                row.problem("Eligible Regions", f"no bus is in the area {region!r}")
            if set(row.members("Eligible Device Categories")) - {"Generator"}:
                findings.unmodelled(_OTHER_DEVICES, name)
            findings.places["reserve_products", name] = Place(row.place)
            products[name] = {
                "requirement": compact(
                    row.number("Requirement (MW)") if requirement is None else requirement
                ),
                "direction": row.text("Direction").lower() or (service and service.direction),
                "response_minutes": row.number("Timeframe (sec)", service and 60 * service.minutes)
                / 60,
                "providers": self._providers(row, regions, units),
                "shortfall_price": load_price * (service or _SERVICES["Spin_Up"]).price_share,
            }
        if products:
            findings.note(
                "A MW of reserve serves one product. In Egret, spare regulation counts as "
                "spinning reserve, and only thermal units hold any."
            )
        return products

    def _rows(self) -> dict[str, Record]:
        if not has_table(self._source, "reserves"):
            return {}
        return records_of(self._source, "reserves", "Reserve Product").by("Reserve Product")

    def _providers(self, row: Record, regions: list[str], units: list[str]) -> list[str]:
        categories = row.members("Eligible Device SubCategories")
        known = {generator.text("Category") for generator, _ in self._generators.values()}
        if unknown := [category for category in categories if category not in known]:
            self._source.findings.note(
                f"No generator has the Category {some_of(unknown)}, which reserves.csv names."
            )
        return [
            name
            for name, (generator, area) in self._generators.items()
            if area in regions
            and (generator.text("Category") in categories if categories else name in units)
        ]
