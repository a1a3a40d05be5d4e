"""When each row of a log arrives, on the local clock, and how long it stays."""

from ucjax.formats.logs.amounts import durations
from ucjax.formats.logs.columns import LogColumns
from ucjax.formats.logs.dates import mended
from ucjax.formats.logs.stamps import DAY, Seconds, StampReader, Stamps, order_of_dates, read_stamps
from ucjax.formats.logs.zones import Zones, local_times
from ucjax.formats.read_options import ReadOptions


def read_stays(
    found: LogColumns, options: ReadOptions, zones: Zones, swapped_dates: str | None
) -> tuple[Seconds, Seconds, list[str]]:
    """The arrivals, the stays and notes."""
    table, form = found.table, found.departure.form
    dated = [found.arrival, found.departure] if form == "moment" else [found.arrival]
    reader = StampReader(options.dates or order_of_dates(table, [x.columns[0] for x in dated]))
    events = [read_stamps(table, source.columns, reader) for source in dated]
    events, notes = mended(table, events, swapped_dates)

    departure: Stamps | Seconds = events[-1]
    if form == "duration":
        departure = durations(found, options.decimal)
    elif form == "time of day":
        time = reader.times_of_day(table.column(found.departure.columns[0]))
        departure = (time.clock - events[0].clock) % DAY
        notes.append("The log's departures have no date, so each stay is taken as under a day.")
    arrival, stay, of_zones = local_times(found, events[0], departure, zones)
    return arrival, stay, notes + of_zones
