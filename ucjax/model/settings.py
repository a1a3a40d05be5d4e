"""Every tuning constant of the solver. None names a case, and none reads a clock.

Prices are in typical prices and powers in typical unit sizes, which are taken from the case.
A pair is a range, over which a value moves geometrically.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

from ucjax.model.options import METHODS, MOST_ROUNDS


@dataclasses.dataclass(frozen=True, kw_only=True)
class NetworkSettings:
    near: float = 0.03  # the share of a limit within which it takes a spare place
    cooling: float = 0.02  # by which a row's heat may fall at each screen
    steps_per_screen: int = 150  # of the ascent, whose mean injections are screened
    most_passes: int = 12  # of a dispatch, each with the rows that the last one broke


@dataclasses.dataclass(frozen=True, kw_only=True)
class AscentSettings:
    network: NetworkSettings = NetworkSettings()
    engine: str = "gradient"
    steps: int = 300
    step_size: tuple[float, float] = (0.1, 0.0005)
    # Given multipliers skip the steps above this size, which would wipe them out.
    warm_step_size: float = 0.02
    # Adam's memories are short, because the subgradient jumps whenever a unit switches.
    adam_decays: tuple[float, float] = (0.9, 0.99)
    unsettled_share: float = 1 / 3  # of the steps, which the mean commitment leaves out

    dive_steps: int = 120
    dive_step_size: tuple[float, float] = (0.002, 0.005)  # grows to keep up with the weight
    # From too weak to matter to enough to hold any unit.
    proximal_weight: tuple[float, float] = (0.001, 0.3)
    running_mean_steps: int = 50
    # Extra reserve, as a share of the load. Priced ramps hold only on average, and it is far
    # easier to drop a spare unit than to mend a chain of ramps that falls short.
    dive_margin: float = 0.0025
    dive_product_margin: float = 0.02  # likewise, as a share of each reserve product's requirement


@dataclasses.dataclass(frozen=True, kw_only=True)
class DispatchSettings:
    network: NetworkSettings = NetworkSettings()
    # The penalty on a broken row, in typical prices and in the dearest offer. It is a last resort,
    # and no dearer: a wide range of prices slows the method.
    penalty: tuple[float, float] = (100.0, 10.0)
    # Times so much with budgets. Where two units differ little in a budget's weights, its price
    # and that of energy are many times their difference in cost.
    other_rows_penalty: float = 30.0
    # A chain of ramps or of stored energy can still make a MW dearer than that. A dispatch in doubt
    # is tried again with so many times the unit of price and, if it broke a rule, the penalty.
    retry_factor: float = 30.0
    most_retries: int = 2
    mode_passes: int = 6  # of a dive; the last one has every fleet's mode settled
    # Up to which it goes on to branch: if it knows some valid schedule, and if it knows none.
    branching_passes: tuple[int, int] = (0, 0)

    is_exact: bool = False  # the method goes on to the limit of float64, which takes a few steps
    most_steps: int = 100  # of the interior-point method; real systems take 20 to 45
    step_share: float = 0.99  # of the way to the boundary
    first_gap: float = 10.0  # slack times dual of every row at the start
    # Among thousands of rows, a few always cut a step short. Until the mean gap is this small, a
    # step goes so many times as far, and those rows keep up to this share of their value. Larger
    # factors save little more, and can cycle.
    bold_gap: float = 1e-5
    bold_factor: float = 4.0
    bold_keep: float = 0.4


@dataclasses.dataclass(frozen=True, kw_only=True)
class SearchSettings:
    explore: bool = True  # whether the nests go on searching once a schedule is valid
    nests: int = 8  # fill a CPU's vector lanes even at ten units
    generations: int = 5  # of the nests in one round
    free_units: int = 32  # that may switch in one round
    longest_excursion: int = 3  # rounds spent on repairing a candidate that is not the best
    shortfall_price: float = 1000.0  # in choosing between nests: validity comes before any saving

    # Weights of a cell in sampling, beside the 0.25 of one on which the relaxation is split evenly.
    disagreement_weight: float = 0.25  # the reference differs from the relaxation
    least_weight: float = 2e-3  # lets every unit be tried
    helper_weight: float = 0.1  # of a unit that is off where the reference falls short

    # A flight.
    most_perturbations: int = 3  # far apart in time, they are tried for the price of one
    responses: int = 6  # enough for a perturbation, a chain of repairs and a check
    strict_responses: int = 2  # the last ones, with true costs and a dear shortfall
    # Per MW short. A mild penalty that grows fills a gap with the units that are cheapest per MW;
    # a harsh one would pick the largest.
    mild_penalty: float = 0.7
    penalty_growth: float = 1.5
    strict_penalty: float = 30.0
    cost_noise: float = 0.3  # the most by which a unit's cost per MW is blurred
    # With several cuts, a flight under one of them would undo a switch that the greatest favours.
    # So this share of flights ends before the strict responses.
    short_flight_share: float = 0.0

    # The surrogate cost.
    trial_prices: int = 20  # rate a switch to within about 0.02% of a small system's cost
    most_ramp_stretch: float = 2.0  # in every other round
    stretched_units: int = 20  # more share the stretch, or together they would promise too much
    # A spike runs back along a chain of ramps, and each period on it would count the whole gain.
    most_ramp_adder: float = 1.5
    # Many small fleets have far more power than energy. Together they may then leave the reference
    # by so many units' sizes, and not by all of that power.
    most_fleet_shift: float | None = None
    ramp_memory: int = 2  # periods after a start, and before a stop, whose lower cap is priced
    most_exaggeration: float = 0.1  # of a shortfall that a round has failed to cure
    recent_cuts: int = 3  # dispatches, rejected ones too, whose prices are kept as cuts
    recent_budget_cuts: int = 1  # likewise, for the budgets of a case with reserve products
    # The spread of each pair of random cuts about the other rows' prices, as a logarithm.
    cut_spreads: tuple[float, ...] = (0.15, 0.5, 1.5)
    most_cut_price: float = 100.0  # beyond which float32 would lose the costs
    least_cut_price: float = 1e-3  # under which a row counts as slack
    # Cuts on a network's limits are taken period by period. A dispatch's prices replace those that
    # are kept, if they differ from them by less than this share.
    least_cut_change: float = 0.1

    memory: int = 0  # candidates that a sweep or the neighbours will not propose again
    neighbours: int = 0  # that are rated in a round whose nests find nothing new
    # Of the other rounds, that take one too: with many fleets, the nests always find something.
    neighbour_share: float = 0.0
    # Of the rounds whose reference has settled modes: those that change only modes, and those that
    # keep some.
    mode_share: float = 0.3
    inheriting_share: float = 0.75
    longest_opening: int = 6  # periods in a row whose modes are settled anew

    # Of a stochastic commitment.
    rated_scenarios: int = 64  # whose surrogates are summed in a round; of more, a sample
    least_weight_share: float = 1e-3  # of an even weight: an unlikely scenario must be valid too
    most_weight_spread: float = 1.0  # of a stalled round's random factors on them, as a logarithm


@dataclasses.dataclass(frozen=True, kw_only=True)
class SweepSettings:
    """Each sweep draws from the pairs and the shares anew, since no one model suits every case."""

    width: int = 128  # labels that the beam keeps
    strata: int = 8  # of stored energy, which share those places
    energy_levels: tuple[float, float] = (6, 40)  # of a fleet, at which labels are told apart
    trial_prices: int = 24

    # A sweep is every so many rounds, once the nests have stalled for so many at this gap.
    interval: int = 3
    first_stall: int = 4
    least_gap: float = 0.002
    # A candidate becomes the reference only if it is within this share of the gap from the best,
    # with what it misses at this price.
    promising_share: float = 0.5
    miss_price: float = 5.0

    whole_share: float = 0.3  # of the sweeps, in which every unit may switch in every period
    least_stretch: float = 0.15  # of the horizon, on each side of its middle, in the others
    kick_share: float = 0.25  # that force a unit away from the reference
    inner_weight: float = 0.1  # of a cell for a kick, beside one at the edge of a run
    new_modes_share: float = 0.6  # that may propose a tried commitment with other modes
    blaming_share: float = 0.6  # that avoid the periods in which a candidate fell short
    hopeful_share: float = 0.4  # that have some leeway
    leeway: tuple[float, float] = (0.01, 0.3)
    leeway_price: tuple[float, float] = (1.5, 8.0)

    hard_price: tuple[float, float] = (1000.0, 10.0)  # as the dispatch's penalty
    least_miss: float = 0.05
    reshuffle_price: tuple[float, float] = (0.05, 2.0)  # of a MW that an earlier period must free
    most_ramp_price: float = 2.0
    price_spread: float = 0.4  # on those of stored energy and budgets, as a logarithm
    bid_spread: float = 0.3  # likewise


@dataclasses.dataclass(frozen=True, kw_only=True)
class StopSettings:
    most_rounds: int = 300  # of an automatic search
    least_rounds: int = 6  # that the cap on work always allows
    work: float = 20e6  # variables that all the dispatches of a solve may add up to
    nest_work: float = 6.25  # of the nests per period, free unit and generation, in such variables
    # A wide gap marks a lumpy case, whose local optima lie deep and far apart. The patience is at
    # least so many rounds at this gap, and grows with its square up to a limit.
    wide_gap: float = 0.01
    wide_gap_patience: tuple[int, int] = (10, 50)
    # The cap on work grows in proportion to the gap from this one on, up to so many times.
    narrow_gap: float = 0.002
    most_work_factor: float = 1.0
    # A brief search that is this far from its bound has most likely missed a large gain, and gets
    # as many more rounds as the patience.
    brief_gap: float = 0.015
    # A search goes on past its rounds while it pays more than this share of the bound for
    # shortfalls that the bound does not need, until it has stalled for so many.
    avoidable_shortfall: float = 1e-3
    shortfall_patience: int = 6
    infeasible_rounds: int = 3  # so that the nearest miss says something


@dataclasses.dataclass(frozen=True, kw_only=True)
class SplitSettings:
    """Of the split of groups into their sessions. A row's size is the peak of its target."""

    chunks: int = 256  # at least, where the next allows: each answers prices of its own
    chunk_size: tuple[int, int] = (4, 256)
    work: float = 4e5  # sessions, times passes
    passes: tuple[int, int] = (4, 40)
    extra_factor: int = 2  # times as many more, while a row is beyond a wall
    # The price of leaving the target, and of passing a wall, by the size of the row.
    stiffness: float = 1.0
    wall_stiffness: float = 20.0
    margin: tuple[float, float] = (5e-4, 5e-3)  # of it, that walls move in; over the extra passes
    least_scale: float = 0.01  # of the system's row

    # A split that adds more to the cost than this share of the gap is corrected for, so many times.
    near_share: float = 0.1
    kept_share: float = 1.0  # in its place, where the commitment bore the split
    most_corrections: int = 3
    # Each correction has this share of the first search's rounds, but at least so many.
    repair_share: float = 0.3
    least_repair: int = 12


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    ascent: AscentSettings = AscentSettings()
    dispatch: DispatchSettings = DispatchSettings()
    search: SearchSettings = SearchSettings()
    sweep: SweepSettings | None = None  # None where a case is too large for one
    stop: StopSettings = StopSettings()
    # Even a case in float64, which is many times slower on most graphics cards, and only certifies.
    searches_in_float32: bool = False


class Shape(NamedTuple):
    """What the defaults follow from."""

    sizes: Mapping[str, int]  # by axis letter
    has_ramps: bool
    slow_share: float = 1.0  # of the units, whose ramps may bind; 1 if that is not known

    @property
    def is_linked_in_time(self) -> bool:
        """Then there are more prices to find, and the surrogate cost is only an estimate."""
        return self.has_ramps or self.sizes["F"] > 0 or self.sizes["B"] > 0 or self.has_network

    @property
    def has_network(self) -> bool:
        return self.sizes["Z"] > 0

    @property
    def has_products(self) -> bool:
        return self.sizes["Q"] > 0

    @property
    def product_work(self) -> int:
        """What reserve products add to a period of a dispatch, in variables."""
        return PRODUCT_WORK * self.sizes["Q"] * sum(self.sizes[axis] for axis in "NRF")

    @property
    def is_large(self) -> bool:
        """A dispatch then costs more than the nests, and the dive leaves little to gain."""
        return self.sizes["N"] > LARGE_SYSTEM

    @property
    def size(self) -> str:
        return "large" if self.is_large else "medium" if self.sizes["N"] > SMALL_SYSTEM else "small"

    @property
    def has_other_rows(self) -> bool:
        return self.has_network or self.has_products or self.sizes["B"] > 0


class Effort(NamedTuple):
    """How long a search goes on. It follows the true sizes, so it is data and not a setting."""

    patience: int  # rounds without a gain that end the search
    rounds: int  # that end it, if a schedule is valid
    brief_rounds: int | None  # a batch's default, where a few rounds bring nearly all of the gain


LARGE_SYSTEM, SMALL_SYSTEM = 256, 40  # units
LINKED_STEPS = 1500  # of the ascent
# Limits that bind together have far to go along a ridge. On a large system few do.
NETWORK_STEPS, NETWORK_STEP_SIZE = 3000, (0.3, 0.0005)
GRADIENT_FREE_STEPS = {"cuckoo": 1200, "grey_wolf": 1500}  # the least that those engines need
DIVE_SHARE = 0.4  # steps of the dive per step of the ascent
ACCELERATOR_NESTS = 32  # it has lanes to spare
UNLINKED_SEARCH = SearchSettings(generations=6)  # the surrogate is exact, and repays more work
LARGE_SEARCH = SearchSettings(free_units=56, generations=10)  # 64 would collide in the cache
# A change in a budget's price moves a unit's whole trajectory, which its ramps do not hinder.
WITH_OTHER_ROWS: dict[str, Any] = {
    "most_ramp_stretch": 6.0,
    "longest_excursion": 8,
    "generations": 10,  # with several cuts, a nest may take only one stretch in each
    "short_flight_share": 0.5,
}
WITH_NETWORK: dict[str, Any] = {"recent_cuts": 4, "cut_spreads": (0.7,), "trial_prices": 14}
# The next two are for ramps, with balance and reserve as the only rows. Where few units are slow, a
# large system has many small gains, and a round finds more of them with more units and fewer
# flights. Elsewhere the gains are few and lie deep.
MEDIUM_FREE_UNITS = 24
WITH_FEW_SLOW_UNITS: dict[str, Any] = {"free_units": 216, "generations": 3, "trial_prices": 14}
FEW_SLOW_UNITS = 0.25  # as a share of all
WITH_MANY_FLEETS: dict[str, Any] = {"most_fleet_shift": 1.0, "neighbour_share": 0.5}
GENERATIONS_WITH_PRODUCTS = 4
WITH_LARGE_NETWORK: dict[str, Any] = {"recent_cuts": 2, "cut_spreads": (), "generations": 4}
# Limits that are monitored at a time: one for each line within this range, and one per island.
MONITORED_PLACES, MOST_ISLAND_PLACES = (16, 48), 16
PLACES_PER_ROW = 6  # a dispatch enforces the places over this, in the mean period
RELIEVED_PER_PLACE = 2  # buses at which a dispatch may shed load or spill a surplus
MOST_ENFORCED_ROWS = 8_192  # whose matrix takes 0.5 GB
MOST_MONITORING_ROOM = 32
SPARE_ROOM = 1.25  # times the places that were wanted, since each enlargement compiles anew
# Up to these sizes a dispatch is cheap, and a beam holds most of the states that matter.
SMALL_CASE = {"N": 16, "T": 48, "F": 4}
SMALL_DISPATCH = DispatchSettings(branching_passes=(24, 100))
NEIGHBOURS = MEMORY = 64
NEIGHBOURS_WITH_PRODUCTS = 24  # each is rated by many more cuts
UNLINKED_SWEEP = SweepSettings(interval=4, least_gap=0.02)  # the nests seldom miss anything there
SMALL_LINKED_STOP = StopSettings(wide_gap_patience=(10, 100), most_work_factor=2)
SMALL_FLEETS_STOP = StopSettings(wide_gap_patience=(120, 200), most_work_factor=10)
PROOF_ASCENT = AscentSettings(steps=600, dive_steps=0)

DESCENT_PATIENCE = 2  # of the engines that do not explore
# A smaller system's rounds are cheaper. With ramps alone, sweeps soon find what there is.
LINKED_PATIENCE = {"large": 8, "medium": 50, "small": 120, "swept": 60}
# Otherwise the surrogate is exact, and what is left to try grows with the pairs of units.
PAIRS_PER_ROUND, UNLINKED_PATIENCE = 15, (6, 40)
# A large network's rounds gain little once the gap is narrow, so only a wide one buys more of them.
LARGE_NETWORK_STOP = StopSettings(work=1.2e6, least_rounds=4, narrow_gap=0.001, most_work_factor=4)
# So do those of a large system on one bus. With few slow units they are cheap, and gain for longer.
LARGE_STOP = StopSettings(
    work=5.5e6, narrow_gap=5e-4, most_work_factor=4, wide_gap=1e-3, wide_gap_patience=(6, 12)
)
FEW_SLOW_UNITS_STOP = dataclasses.replace(LARGE_STOP, work=7e6)
LARGE_PATIENCE = {LARGE_STOP: 4, FEW_SLOW_UNITS_STOP: 7}
# With reserve products a round is dear, and only a wide gap buys more than a few dozen.
PRODUCTS_STOP = StopSettings(wide_gap_patience=(20, 100), narrow_gap=0.005, most_work_factor=4)
BUDGET_EFFORT = 2  # times the patience and the rounds: with several cuts, gains come further apart
PRODUCT_WORK = 16  # variables that an asset's part in a product is worth, with its dense rows
FLEET_WORK = 12  # likewise of a fleet, with its chain; a few are lost in the rest
PATIENCE_PER_CELL = 2.5  # at most, for each unit or fleet in each period
BRIEF_SHARE = 3  # a brief search takes the patience over this

# The prices of a rare scenario have far to climb: it may have to pay for a start alone.
STOCHASTIC_ASCENT: dict[str, Any] = {"steps": 1500, "step_size": (0.8, 0.0005), "dive_steps": 600}
STOCHASTIC_STOP = StopSettings(work=60e6, least_rounds=2)
STOCHASTIC_PATIENCE = {False: 15, True: 40}  # by whether periods are linked
WITH_MANY_NETWORKS: dict[str, Any] = {"recent_cuts": 2, "cut_spreads": (), "rated_scenarios": 24}


def settings_for(shape: Shape, method: str, platform: str) -> Settings:
    settings = _shared_settings_for(shape, method, platform)
    search, stop = settings.search, settings.stop
    if shape.has_ramps and not shape.has_other_rows and shape.size == "medium":
        search = dataclasses.replace(search, free_units=MEDIUM_FREE_UNITS)
    if shape.has_ramps and not shape.has_other_rows and shape.is_large:
        stop = LARGE_STOP
        if shape.slow_share < FEW_SLOW_UNITS:
            search = dataclasses.replace(search, nests=search.nests // 2, **WITH_FEW_SLOW_UNITS)
            stop = FEW_SLOW_UNITS_STOP
    return dataclasses.replace(
        settings, search=search, stop=stop, searches_in_float32=platform != "cpu"
    )


def _shared_settings_for(shape: Shape, method: str, platform: str) -> Settings:
    engine = METHODS[method]
    steps = LINKED_STEPS if shape.is_linked_in_time else AscentSettings.steps
    is_small_grid = shape.has_network and not shape.is_large
    ascent = AscentSettings(
        engine=engine,
        steps=max(NETWORK_STEPS if is_small_grid else steps, GRADIENT_FREE_STEPS.get(engine, 0)),
        step_size=NETWORK_STEP_SIZE if shape.has_network else AscentSettings.step_size,
        dive_steps=int(DIVE_SHARE * steps),
    )
    search = SearchSettings() if shape.is_linked_in_time else UNLINKED_SEARCH
    search = LARGE_SEARCH if shape.is_large else search
    search = dataclasses.replace(
        search,
        explore=method == "hybrid",
        nests=search.nests if platform == "cpu" else ACCELERATOR_NESTS,
    )
    if shape.sizes["F"] > SMALL_CASE["F"]:
        search = dataclasses.replace(search, **WITH_MANY_FLEETS)
    if shape.sizes["B"]:
        search = dataclasses.replace(search, **WITH_OTHER_ROWS)
    if shape.has_products or (shape.has_network and not shape.sizes["B"]):
        changes = WITH_NETWORK | (WITH_LARGE_NETWORK if shape.is_large else {})
        search = dataclasses.replace(search, **changes)
    if shape.has_products and not shape.is_large:
        search = dataclasses.replace(search, generations=GENERATIONS_WITH_PRODUCTS)
    settings = Settings(ascent=ascent, dispatch=dispatch_settings_for(shape.sizes), search=search)
    if shape.has_network and shape.is_large:
        return dataclasses.replace(settings, stop=LARGE_NETWORK_STOP)
    if shape.has_products:
        settings = dataclasses.replace(settings, stop=PRODUCTS_STOP)
    if not (search.explore and is_small({**shape.sizes, "F": 0})):
        return settings
    search = dataclasses.replace(search, memory=MEMORY)
    if not shape.is_linked_in_time:
        return dataclasses.replace(settings, search=search, sweep=UNLINKED_SWEEP)
    search = dataclasses.replace(search, neighbours=NEIGHBOURS)
    if shape.has_products:  # a sweep knows only plain reserve
        search = dataclasses.replace(search, neighbours=NEIGHBOURS_WITH_PRODUCTS)
        return dataclasses.replace(settings, search=search)
    if not is_small(shape.sizes):  # a sweep decides each fleet's flow in turn
        return dataclasses.replace(settings, search=search)
    return dataclasses.replace(
        settings,
        search=search,
        sweep=None if shape.has_network else SweepSettings(),  # it clears one bus
        stop=SMALL_FLEETS_STOP if shape.sizes["F"] else SMALL_LINKED_STOP,
    )


def stochastic_settings_for(shape: Shape, platform: str) -> Settings:
    """Each scenario has a surrogate of its own, so it gets fewer cuts."""
    alone = _shared_settings_for(shape, "hybrid", platform)
    search = dataclasses.replace(alone.search, mode_share=0.0, short_flight_share=0.0)
    if shape.has_network:
        search = dataclasses.replace(search, **WITH_MANY_NETWORKS)
    ascent = dataclasses.replace(alone.ascent, **STOCHASTIC_ASCENT)
    return Settings(ascent=ascent, dispatch=alone.dispatch, search=search, stop=STOCHASTIC_STOP)


def stochastic_effort_for(shape: Shape, settings: Settings, scenarios: int) -> Effort:
    periods, units, segments = (shape.sizes[axis] for axis in "TNS")
    search, stop = settings.search, settings.stop
    nest_work = stop.nest_work * min(units, search.free_units) * search.generations
    work = scenarios * units * (segments + 4 * shape.has_ramps)
    work += scenarios * shape.product_work
    work += int(min(scenarios, search.rated_scenarios) * nest_work)
    rounds = min(max(int(stop.work / (periods * work)), stop.least_rounds), stop.most_rounds)
    return Effort(STOCHASTIC_PATIENCE[shape.is_linked_in_time], rounds, None)


def monitored_places(lines: int, islands: int, room: int) -> int:
    least, most = MONITORED_PLACES
    return room * (min(max(lines, least), most) + min(islands, MOST_ISLAND_PLACES))


def enforced_rows(periods: int, places: int, islands: int) -> int:
    """An island's row always binds. A short horizon has all its rows enforced."""
    islands = min(islands, places // 2)
    rows = periods * (islands + max((places - islands) // PLACES_PER_ROW, 4))
    return min(max(rows, 2 * places), periods * places, MOST_ENFORCED_ROWS)


def is_small(sizes: Mapping[str, int]) -> bool:
    """Padding does not change the answer."""
    return all(sizes[axis] <= most for axis, most in SMALL_CASE.items())


def dispatch_settings_for(sizes: Mapping[str, int]) -> DispatchSettings:
    return SMALL_DISPATCH if is_small(sizes) else DispatchSettings()


def effort_for(shape: Shape, settings: Settings) -> Effort:
    periods, units, segments = (shape.sizes[axis] for axis in "TNS")
    search, stop = settings.search, settings.stop
    dispatch_work = units * (segments + 4 * shape.has_ramps)  # reserve, and three limits
    dispatch_work += shape.product_work + FLEET_WORK * max(shape.sizes["F"] - SMALL_CASE["F"], 0)
    nest_work = stop.nest_work * min(units, search.free_units) * search.generations
    affordable = int(stop.work / (periods * (dispatch_work + nest_work)))
    factor = BUDGET_EFFORT if shape.sizes["B"] else 1
    rounds = min(max(affordable, stop.least_rounds), factor * stop.most_rounds)
    if not search.explore:
        return Effort(DESCENT_PATIENCE, rounds, None)
    if shape.is_linked_in_time:
        size = shape.size
        if settings.sweep is not None and not (shape.sizes["F"] or shape.sizes["B"]):
            size = "swept"
        if shape.has_products and size == "small":
            size = "medium"
        return Effort(factor * LARGE_PATIENCE.get(stop, LINKED_PATIENCE[size]), rounds, None)
    least, most = UNLINKED_PATIENCE
    patience = min(max(units**2 // PAIRS_PER_ROUND, least), most)
    return Effort(patience, rounds, patience // BRIEF_SHARE)


def most_patience_for(shape: Shape) -> int:
    """A tiny case has little to try. Budgets tie all its cells together, which makes that more."""
    cells = (shape.sizes["N"] + shape.sizes["F"]) * shape.sizes["T"]
    rounds = PATIENCE_PER_CELL * cells * (BUDGET_EFFORT if shape.sizes["B"] else 1)
    return int(min(max(rounds, UNLINKED_PATIENCE[0]), MOST_ROUNDS))
