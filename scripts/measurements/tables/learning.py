"""The three examples of learning with a solver in the loop."""

import numpy as np
from scipy.stats import sem

from measurements.solves import in_float64
from measurements.table import Figures, Results, Row, Table
from measurements.wording import listed, paragraphs, sentences

TIE = 2  # standard errors


def _standard_errors(differences: np.ndarray) -> float:
    """How many of them the mean of paired differences lies from zero."""
    return float(abs(differences.mean()) / sem(differences))


def train_on_regret() -> Figures:
    from synthetic_days import SYSTEM, with_battery
    from train_forecaster import BATTERY_MW, run

    import ucjax

    in_float64()
    models = run(with_battery(ucjax.load(SYSTEM), BATTERY_MW))
    return {name: [costs.round(), error] for name, (costs, error) in models.items()}


def forecaster(results: Results) -> str:
    from train_forecaster import table

    models = {name: (np.array(x), error) for name, (x, error) in results["forecaster"].items()}
    squared, margin, regret = (costs for costs, _ in models.values())
    errors = _standard_errors(regret - margin)
    return paragraphs(
        table(models),
        sentences(
            f"Training on regret changes the cost by {regret.mean() / squared.mean() - 1:+.1%} "
            "against squared error.",
            f"**Against the tuned margin the change is {regret.mean() / margin.mean() - 1:+.1%}, "
            f"which is {errors:.1f} standard errors{', so they tie' * (errors < TIE)}.**",
        ),
    )


def size_battery() -> Figures:
    from size_storage import run

    in_float64()
    chosen, trials = run()
    return {"chosen": chosen, "trials": [[size, *trial] for size, trial in trials.items()]}


def battery(results: Results) -> str:
    from size_storage import Trial, table

    chosen = results["battery"]["chosen"]
    trials = {size: Trial(np.array(x), slope) for size, x, slope in results["battery"]["trials"]}
    cheapest = min(trials, key=lambda size: trials[size].costs.mean())
    ties = [
        f"{size:.0f} MW"
        for size, trial in trials.items()
        if size != chosen and _standard_errors(trial.costs - trials[chosen].costs) < TIE
    ]
    misled = [f"{size:.0f} MW" for size, x in trials.items() if x.slope * (size - cheapest) < 0]
    return paragraphs(
        table(chosen, trials),
        sentences(
            "**The chosen size is the cheapest of these.**"
            if cheapest == chosen
            else f"**The cheapest of these is {cheapest:.0f} MW, and not the chosen size.**",
            f"The chosen size ties with {listed(ties)}, to two standard errors." * bool(ties),
            f"The slope of `solve` points away from the cheapest at {listed(misled)}."
            * bool(misled),
        ),
    )


def predict_multipliers() -> Figures:
    from train_multipliers import run

    in_float64()
    return run()


def multipliers(results: Results) -> str:
    from train_multipliers import table

    steps = {start: np.array(x) for start, x in results["multipliers"].items()}
    last = {start: np.median(x[:, -1]) for start, x in steps.items()}
    better = [start for start, median in last.items() if median < last["the network"]]
    return paragraphs(
        table(steps),
        f"**At the tightest share, {listed(better)} is a better start than the network.**"
        * bool(better),
    )


TABLE = Table(
    "learning",
    {
        "forecaster": Row(train_on_regret, 360),
        "battery": Row(size_battery, 120),
        "multipliers": Row(predict_multipliers, 60),
    },
    {"forecaster": forecaster, "battery": battery, "multipliers": multipliers},
    is_side_by_side=True,
)
