"""The table of series: which row of which table each of its columns belongs to."""

from ucjax.formats.sheets.sheet import text_of
from ucjax.formats.tables import columns
from ucjax.formats.tables.assets import Asset, add_series, owned_column
from ucjax.formats.tables.cells import Cells, Column
from ucjax.formats.validation import suggestion

# For each kind of owner: what it is called, and the tables that hold its rows.
_OWNERS = {
    columns.UNITS: ("unit", ("units",)),
    columns.FLEETS: ("fleet", ("fleets", "storage")),
    columns.FLEXIBLE_DEMAND: ("flexible demand", ("flexible_demand",)),
    columns.FUELS: ("fuel", ("fuels",)),
    columns.EMISSION_PRICES: ("priced pollutant", ("emission_prices",)),
    columns.RESERVE_PRODUCTS: ("reserve product", ("reserve_products",)),
}


class Headings:
    """A column such as `price` is of the kind of owner that has the name before it."""

    def __init__(self, tables: dict[str, Cells]) -> None:
        self._names = {
            vocabulary: {
                text_of(cell).strip().casefold()
                for role in roles
                if role in tables and (names := tables[role].columns.get("name"))
                for cell in tables[role].table.column(names.position)
            }
            for vocabulary, (_, roles) in _OWNERS.items()
        }

    def column(self, position: int, text: str) -> Column:
        owner, _, label = (part.strip() for part in text.rpartition(":"))
        found = [
            column
            for vocabulary, terms in columns.SERIES.items()
            if (column := owned_column(position, text, {vocabulary: terms}))
        ]
        owned = [x for x in found if owner.casefold() in self._names[x.vocabulary]]
        if len(owned) > 1:
            kinds = " and a ".join(_OWNERS[x.vocabulary][0] for x in owned)
            raise ValueError(
                f"a {kinds} have this name; write power_output_maximum, demand maximum, "
                "demand price, fuel price, emission price or the like after the colon"
            )
        if found:
            return (owned or found)[0]
        hint = suggestion(label, set().union(*columns.SERIES.values()))
        raise ValueError(
            "expected the name of a row in another table, a colon and a column that may vary, "
            f"as in 'G1: Pmax'{hint}"
        )


def add_to_rows(cells: Cells, rows: dict[str, dict[str, Asset]]) -> None:
    owners = {
        vocabulary: (kind, {name: row for role in roles for name, row in rows[role].items()})
        for vocabulary, (kind, roles) in _OWNERS.items()
    }
    add_series(cells, owners)
