"""The field's words, explained for a reader who was sent a page."""

from ucjax.results.tally import TAIL

TERMS = {
    "lower bound": "A proven floor: no valid schedule costs less.",
    "gap": "How far the cost is above the lower bound, as a share of the bound. The best schedule "
    "there is would save at most that much.",
    "duality gap": "The same against the bound that prices alone give. Part of it comes from the "
    "units' starts and minimum outputs, and no search can close that part.",
    "commitment": "Which units are on in each period.",
    "shortfall": "Load that is not served, power that nobody takes, reserve that is missing, or "
    "flow over a limit.",
    "penalty": "What the case charges for shortfalls. It is part of the cost, but buys nothing.",
    "marginal price": "What one more MWh of load would cost, with the commitment held fixed.",
    "convex hull": "Prices that also reflect the costs of starting and of staying on. They leave "
    "the least lost opportunity.",
    "make-whole": "What an asset must be paid beside the prices so that it makes no loss.",
    "lost opportunity": "What an asset would gain at these prices by choosing its own schedule.",
    "congestion rent": "What loads pay for energy beyond what the assets receive, since prices "
    "differ between buses.",
    "CVaR": "Conditional value at risk: the mean over the worst scenarios. CVaR 95% is the mean "
    f"of the worst {TAIL:.0%}.",
    "standard error": "How much a mean would vary with another sample of scenarios.",
    "V2G": "Vehicle to grid: smart charging in which vehicles may also feed the grid.",
    "proven range": "Where the saving between the two best schedules must lie, given each "
    "strategy's cost and lower bound.",
}


def terms_in(text: str) -> list[tuple[str, str]]:
    text = text.lower()
    return [(term, meaning) for term, meaning in TERMS.items() if term.lower() in text]
