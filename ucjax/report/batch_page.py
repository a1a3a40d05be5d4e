"""The page of a batch. That of a plan shares its alerts and its settings."""

from collections.abc import Iterator

from ucjax.formats.json_file import Document
from ucjax.report import wording
from ucjax.report.lookup import Column, Row, lookup
from ucjax.report.network_wording import counted, some
from ucjax.report.overview import introduction
from ucjax.report.page import Tile, notes, paragraphs, section, table, tiles
from ucjax.report.scenario_sections import Scenarios, price_list, scenario_sections
from ucjax.results.tally import STATUSES

SHARE_COLUMNS = (Column("share of periods on", "share"), Column("share of scenarios on", "share"))
_SETTINGS = {
    "method": "method",
    "gap": "gap target",
    "rounds": "rounds",
    "seed": "seed",
    "prove": "seconds of proof",
    "cvar_weight": "weight of CVaR",
}


def batch_parts(batch: Document) -> Iterator[str]:
    about, scenarios = batch.get("about", {}), Scenarios(batch)
    is_fixed = bool(batch.get("settings", {}).get("commitment"))
    kind = "each dispatched at one fixed commitment" if is_fixed else "each with its own schedule"
    count = counted(len(scenarios.names), "scenario")
    case = f"Case {about['case']}" if "case" in about else ""
    yield introduction(about, case, f"{count}, {kind}" if "settings" in batch else count)
    yield tiles(_tiles(batch))
    if is_fixed:
        source = f" to that of {about['commitment']}" if "commitment" in about else ""
        text = f"The commitment was fixed{source}. Only a quick start may switch in a scenario."
        yield paragraphs([text], "warning")
    yield alerts(batch) + notes(about)
    yield from scenario_sections(batch)
    if rows := [Row(cells, {}) for cells in unit_shares(batch).values()]:
        columns = (Column("unit", "text"), *SHARE_COLUMNS)
        drawn = lookup("units", "a unit", columns, rows, ranked_by=[SHARE_COLUMNS[0].title])
        yield section("Units", f"How often each is on{scenarios.weighted}.", drawn)
    yield from settings_section(batch)


def unit_shares(batch: Document) -> dict[str, Document]:
    """Cells by unit. Empty if no scenario has a schedule."""
    units = batch.get("units", {})
    shares = {x.title: units.get(x.title.replace(" ", "_"), ()) for x in SHARE_COLUMNS}
    return {
        name: {"unit": name} | dict(zip(shares, own, strict=True))
        for name, *own in zip(units.get("unit", ()), *shares.values(), strict=False)
        if None not in own
    }


def _tiles(batch: Document) -> Iterator[Tile]:
    figures = batch["statistics"]
    counts = (f"{figures[x]:,.0f} {x.replace('_', ' ')}" for x in STATUSES if figures.get(x))
    yield Tile("scenarios", f"{len(batch['scenarios']['scenario']):,}", ", ".join(counts))
    if figures.get("cost_mean") is not None:
        hint = "without what was shed" if _unpriced(batch) else ""
        yield Tile("mean cost", wording.number(figures["cost_mean"]), hint)
        yield Tile("CVaR 95%", wording.number(figures.get("cost_cvar95")), "mean of the dearest 5%")
    yield Tile(
        "chance of a shortfall", f"{figures.get('shortfall_chance') or 0:.2%}", "of any kind"
    )
    if shed := figures.get("unserved_energy_mean"):
        worst = f"{wording.amount(figures['unserved_energy_maximum'])} MWh at worst"
        yield Tile("mean unserved load", f"{wording.amount(shed)} MWh", worst)


def _unpriced(batch: Document) -> bool:
    """Whether some scenario sheds load at no cost. Only a fixed commitment gives that status."""
    figures, prices = batch["statistics"], batch.get("about", {}).get("shortfall_prices", {})
    sheds = bool(figures.get("shortfall") and figures.get("unserved_energy_maximum"))
    return sheds and "unserved" not in prices


def alerts(batch: Document) -> str:
    scenarios, lines = Scenarios(batch), []
    if chance := batch["statistics"].get("shortfall_chance"):
        lines.append(
            f"Load or reserve is not met in {chance:.2%} of the scenarios{scenarios.weighted}."
        )
    if _unpriced(batch):
        lines.append(
            "Shed load has no price here, so a blackout looks cheap: read each cost beside what "
            "was shed."
        )
    for status, text in (
        ("infeasible", "Proven infeasible"),
        ("no_schedule", "No schedule was found"),
    ):
        rows = zip(scenarios.names, scenarios.columns.get("status", ()), strict=False)
        if names := [name for name, own in rows if own == status]:
            lines.append(f"{text} in {counted(len(names), 'scenario')}: {some(names, 10)}.")
    return paragraphs(lines, "alert")


def settings_section(batch: Document) -> Iterator[str]:
    about, settings = batch.get("about", {}), batch.get("settings", {})
    rows = [[name, about[name]] for name in ("case", "scenarios", "commitment") if name in about]
    if isinstance(sampler := settings.get("scenarios"), dict):
        drawn = (f"{name.replace('_', ' ')} {value}" for name, value in sampler.items())
        rows.append(["sampled scenarios", ", ".join(drawn)])
    if prices := about.get("shortfall_prices"):
        rows.append(["prices of shortfalls", price_list(prices)])
    rows += [
        [text, str(settings[x])] for x, text in _SETTINGS.items() if settings.get(x) is not None
    ]
    if rows:
        yield section("Settings", "", table([["setting", "value"], *rows], "prose"))
