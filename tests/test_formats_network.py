"""A case's network in our own JSON and tables: its rules, options and round trips."""

import contextlib
import json
from pathlib import Path

import jax
import numpy as np
import pytest
from helpers import milp_bracket, unit
from hypothesis import given, settings
from hypothesis import strategies as st
from jsonschema import Draft202012Validator
from saved_forms import FORMS, resave
from test_formats import JUNK, paths
from test_tables import damaged, folder, meaning

import ucjax
from ucjax import InputError
from ucjax.cli.arguments import parser
from ucjax.cli.case_input import case_of, ignored_network
from ucjax.cli.main import main
from ucjax.formats.build_case import build_case
from ucjax.formats.case_document import case_document
from ucjax.formats.case_schema import check_case
from ucjax.formats.case_source import read_as_written, read_case
from ucjax.formats.network_graph import Graph
from ucjax.formats.read_options import ReadOptions
from ucjax.formats.series import UNLIMITED
from ucjax.formats.tables.template import network_template
from ucjax.formats.tables.writer import write_tables
from ucjax.results.json_schemas import json_schema

GONE = object()


def line(ends, reactance=0.1, **keys):
    return {"from_bus": ends[0], "to_bus": ends[1], "reactance": reactance, **keys}


def rich():
    """A triangle a, b, c with a spur to d, and an island e behind a link."""
    battery = {"charge_maximum": 5, "discharge_maximum": 5, "energy_maximum": 9, "energy_t0": 4}
    return {
        "time_periods": 2,
        "demand": [100, 200],
        "base_mva": 50,
        "shortfall_prices": {"overload": [70, 80]},
        "thermal_generators": {"G": unit(0, 500, bus="b")},
        "renewable_generators": {
            "WIND": {"power_output_minimum": 0, "power_output_maximum": [9, 8], "bus": "d"}
        },
        "ev_fleets": {"battery": battery | {"bus": "c"}},
        "buses": {
            "a": {"demand_share": 0.75, "x": 1.5, "y": -2},
            "b": {"demand": [-5, 10]},
            "c": {"demand": [20, 30]},
            "d": {},
            "e": {"demand": 10},
        },
        "lines": {
            "ab": line("ab", limit=[50, 60], emergency_limit=UNLIMITED),
            "bc": line("bc", -0.02, limit=40, phase_shift=[3, -3]),
            "ca": line("ca", emergency_limit=90),
            "cd": line("cd"),
        },
        "links": {
            "dc": {
                "from_bus": "a",
                "to_bus": "e",
                "maximum": [20, 30],
                "efficiency": 0.9,
                "cost": 2,
            }
        },
        "interfaces": {
            "dc": {"lines": {"ab": -1, "ca": 1}, "maximum": [120, 130]},
            "spur": {"lines": {"cd": 0.5}, "minimum": -4},
        },
        "contingencies": ["cd", "ab"],
    }


def changed(*changes):
    """Each change is a path, such as "lines ab limit", and then its value."""
    document = rich()
    for path, value in zip(changes[::2], changes[1::2], strict=True):
        *way, key = path.split()
        parent = document
        for step in way:
            parent = parent[step]
        if value is GONE:
            del parent[key]
        else:
            parent[key] = value
    return document


def saved(tmp_path, document):
    (path := tmp_path / "case.json").write_text(json.dumps(document))
    return path


def read(tmp_path, document, **options):
    return read_case(saved(tmp_path, document), ReadOptions(**options))


def test_the_arrays_are_those_of_the_file(tmp_path):
    case = ucjax.load(saved(tmp_path, rich()))
    expected = [
        (case.demand, [100, 200]),
        (case.buses.demand, [[75, 150], [-5, 10], [20, 30], [0, 0], [10, 10]]),
        (case.buses.x, [1.5, *[np.nan] * 4]),
        (np.r_[case.thermal.bus, case.renewables.bus, case.fleets.bus], [1, 3, 2]),
        (case.lines.limit[:, 1], [60, 40, np.inf, np.inf]),
        (case.lines.emergency_limit[:, 1], [np.inf, 40, 90, np.inf]),
        (case.lines.phase_shift[:, 1], [0, -3, 0, 0]),
        (np.r_[case.links.from_bus, case.links.to_bus, case.links.minimum[0]], [0, 4, 0, 0]),
        (case.interfaces.minimum[:, 0], [-np.inf, -4]),
        (case.interfaces.maximum[:, 0], [120, np.inf]),
    ]
    for values, truth in expected:
        np.testing.assert_array_equal(values, truth)
    weights = (((0, -1), (2, 1)), ((3, 0.5),))
    ends = (0, 1, 2, 2), (1, 2, 0, 3)
    assert case.topology == (*ends, (0.1, -0.02, 0.1, 0.1), (3, 0), weights, 50)


@pytest.mark.parametrize(
    "changes",
    [(), ("contingencies", "all"), ("lines", {}, "interfaces", GONE, "contingencies", GONE)],
)
def test_a_case_comes_back_from_its_document(changes):
    case = build_case(changed(*changes))
    document = json.loads(json.dumps(case_document(case), allow_nan=False))
    check_case(document, "document")
    assert document.get("contingencies") == changed(*changes).get("contingencies")
    jax.tree.map(np.testing.assert_array_equal, build_case(document), case)


def test_the_document_follows_a_changed_case():
    case = build_case(rich())
    assert case_document(case.replace(demand=[200, 100]))["buses"]["c"]["demand"] == [40, 15]
    with pytest.raises(InputError, match=r"Fleets\.bus: expected whole numbers from 0 to 4"):
        case_document(case.replace(fleets=case.fleets.replace(bus=[5])))


def test_described_vehicles_keep_their_bus(tmp_path):
    fleets = read(tmp_path, network_template())["ev_fleets"]
    assert {name: x["bus"] for name, x in fleets.items()} == {"cars": "city", "cars (V2G)": "city"}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (("thermal_generators G bus", "B"), "G > bus: there is no bus 'B'; did you mean 'b'?"),
        (("ev_fleets battery bus", GONE), "battery: needs a bus"),
        (("lines ab to_bus", "z"), "lines > ab > to_bus: there is no bus 'z'"),
        (("lines ab reactance", 0), "ab > reactance: must not be 0"),
        (("lines ab limit", -1), "ab > limit: expected greater than or equal to 0"),
        (("lines ab limit", [1, 2, 3]), "has 3 values, but the case has 2 periods"),
        (("lines ab limits", 1), "did you mean 'limit'?"),
        (("lines ab to_bus", "a"), "lines > ab: runs from bus 'a' to itself"),
        (("links dc to_bus", "a"), "links > dc: runs from bus 'a' to itself"),
        (("links dc minimum", 25), "dc: minimum 25 is above maximum 20 in period 1"),
        (("links dc maximum", -1), "dc: minimum 0 is above maximum -1"),
        (("interfaces spur maximum", -5), "spur: minimum -4 is above maximum -5"),
        (("interfaces spur minimum", GONE), "spur: needs a maximum, a minimum or both"),
        (("interfaces spur lines", {"dc": 1}), "spur > lines: there is no line 'dc'"),
        (("contingencies", ["ab", "ac"]), "contingencies > item 2: there is no line 'ac'"),
        (("contingencies", "ab"), 'expected a list of lines, or "all"'),
        (("buses e demand", 11), "demand: is 100 MW in period 1, but the buses' demands add up"),
        (("buses", {x: {"demand_share": 0.3} for x in "abcde"}), "adds up to 1.5, and must"),
        (("demand", GONE), "demand: is required, since buses have a demand_share"),
        (("demand", GONE, "buses", {x: {} for x in "abcde"}), "none has a demand"),
        (("buses", GONE), "lines: needs buses"),
        (("buses", GONE), "G > bus: needs buses"),
        (("buses", GONE), "overload: needs buses"),
        (("links", GONE), "the island of bus e has up to 10 MW of load, and no supply"),
        (("links dc maximum", 0), "the island of bus e"),
        (("links dc from_bus", "e", "links dc to_bus", "a"), "the island of bus e"),
        (("lines bc reactance", -0.2), "the reactances cancel round a loop"),
        (("lines bc reactance", -0.3, "lines ca reactance", 0.2), "the negative ones are of bc"),
    ],
)
def test_bad_input_names_its_cause(tmp_path, changes, message):
    with pytest.raises(InputError) as caught:
        read(tmp_path, changed(*changes))
    assert message in str(caught.value)
    assert str(caught.value).startswith(f"{tmp_path}/case.json: ")


@pytest.mark.parametrize(
    ("sizes", "periods", "message"),
    [
        ({"buses": 20_001}, 2, "20,001 buses is over the limit of 20,000"),
        ({"lines": 40_001}, 2, "40,001 lines is over the limit of 40,000"),
        ({"contingencies": 40_001}, 2, "40,001 contingencies is over the limit"),
        ({"buses": 20_000, "lines": 20_001}, 2, "20,000 buses x 20,001 lines is over the limit"),
        ({"buses": 1_000}, 100_000, "x 100,000 periods is over the limit of 20,000,000"),
    ],
)
def test_sizes_are_refused_before_the_entries_are_looked_at(sizes, periods, message):
    parts = {key: dict.fromkeys(range(count)) for key, count in sizes.items()}
    with pytest.raises(InputError, match=message):
        check_case(rich() | parts | {"time_periods": periods}, "case")


def test_an_island_may_be_fed_backwards_through_a_link_or_shed_at_a_price(tmp_path):
    back = changed("links dc from_bus", "e", "links dc to_bus", "a", "links dc minimum", -20)
    assert len(read(tmp_path, back)["notes"]) == 1
    shed = "Load must be shed, since the island of bus e has up to 10 MW of load, and no supply."
    assert shed in read(tmp_path, changed("links", GONE, "shortfall_prices unserved", 9))["notes"]
    command = ["solve", str(saved(tmp_path, changed("links", GONE))), "--unserved-price", "9"]
    assert shed in case_of(parser(None).parse_args(command))["notes"]


@pytest.mark.parametrize("seed", range(20))
def test_the_skipped_losses_are_those_that_lower_the_rank(seed):
    pairs = [np.random.default_rng([seed, i]).choice(12, 2, replace=False) for i in range(13)]
    lines = {str(i): line(pair.tolist()) for i, pair in enumerate(pairs)}
    incidence = np.array([np.eye(12)[a] - np.eye(12)[b] for a, b in pairs])
    ranks = [np.linalg.matrix_rank(np.delete(incidence, i, 0)) for i in range(13)]
    graph = Graph({"buses": range(12), "lines": lines, "contingencies": "all"})
    splitting = np.flatnonzero(ranks < np.linalg.matrix_rank(incidence))
    assert graph.splitting_losses() == list(map(str, splitting))


def test_the_note_on_skipped_losses_is_made_once_and_follows_the_option(tmp_path):
    once = read(tmp_path, rich())
    assert once["notes"] == ["Skipped as contingencies, since each loss would split an island: cd."]
    assert read(tmp_path, case_document(build_case(once)))["notes"] == once["notes"]
    none = ucjax.load(saved(tmp_path, once), contingencies="none")
    assert (none.topology.contingencies, none.about.notes) == ((), ())
    every = ucjax.load(saved(tmp_path, once), contingencies="all")
    assert every.topology.contingencies == (0, 1, 2, 3)
    with pytest.raises(InputError, match="--contingencies all needs a network"):
        ucjax.load("paper", contingencies="all")


def test_pooling_needs_only_the_demands_to_be_sound(tmp_path):
    loads = {"a": {"demand": [1, 2]}, "b": {"demand": 30}}
    broken = changed("lines ab", 5, "ev_fleets battery bus", GONE, "buses", loads, "demand", GONE)
    path = saved(tmp_path, broken)
    case = ucjax.load(path, ignore_network=True)
    assert case.demand.tolist() == [31, 32]
    assert (case.buses, case.thermal.bus, case.shortfall_prices.overload) == (None, None, None)
    assert case.about.notes[0].startswith("The network was ignored (2 buses, 4 lines, 1 links")
    options = parser(None).parse_args(["solve", str(path), "--ignore-network"])
    with pytest.raises(InputError, match="lines > ab: expected an object"):
        ignored_network(options, case_of(options))
    with pytest.raises(InputError, match="buses' demands add up to 101"):
        read(tmp_path, changed("buses e demand", 11), ignore_network=True)


def test_the_flags_reach_both_the_pooled_case_and_its_network(tmp_path):
    cars = "--vehicles 9 --battery-kwh 50 --charger-kw 7 --plugged-in 18:00-07:00"
    flags = f"{cars} --daily-driving-kwh 5 --bus d --overload-price 3 --ignore-network"
    options = parser(None).parse_args(["ev", str(saved(tmp_path, rich())), *flags.split()])
    whole = ignored_network(options, pooled := case_of(options))
    assert "bus" not in pooled["ev_fleets"]["vehicles"]
    assert (whole["ev_fleets"]["vehicles"]["bus"], pooled["shortfall_prices"]) == ("d", {})
    assert whole["shortfall_prices"] == {"overload": 3}
    options = parser(None).parse_args(["solve", "paper", "--ignore-network"])
    assert ignored_network(options, case_of(options)) is None
    with pytest.raises(InputError, match="--overload-price needs a network"):
        case_of(parser(None).parse_args(["solve", "paper", "--overload-price", "3"]))


@given(st.sampled_from(list(paths(rich()))), JUNK, st.booleans())
def test_a_damaged_network_is_a_case_or_an_input_error(tmp_path_factory, path, value, is_pooled):
    document = parent = rich()
    for key in path[:-1]:
        parent = parent[key]
    parent[path[-1]] = value
    with contextlib.suppress(InputError):
        assert read(tmp_path_factory.mktemp("damaged"), document, ignore_network=is_pooled)


def test_the_json_schema_knows_the_network():
    schema = Draft202012Validator(json_schema("case"))
    for path in (Path(__file__).parent / "cases" / "network").glob("*.json"):
        schema.validate(json.loads(path.read_text()))
    schema.validate(rich())
    assert not schema.is_valid(changed("demand", GONE, "buses", GONE))
    assert not schema.is_valid(changed("contingencies", "some"))


def awkward_names():
    """Buses and lines that are called like headings, numbers or missing values."""
    text = json.dumps(rich())
    for old, new in {
        "a": "hour",
        "b": "NA",
        "c": "7",
        "d": "=x: y",
        "ab": "line",
        "cd": "h",
    }.items():
        text = text.replace(f'"{old}"', f'"{new}"')
    return json.loads(text)


def of_links_alone():
    loads = {"b": {"demand": [5, 6]}, "e": {"demand": 1}}
    gone = ("demand", "lines", "interfaces", "contingencies", "ev_fleets", "renewable_generators")
    return changed("buses", loads, "links dc from_bus", "b", *(x for k in gone for x in (k, GONE)))


@pytest.mark.parametrize("name", ["tables", "book.xlsx"])
@pytest.mark.parametrize(
    "make", [rich, awkward_names, of_links_alone, lambda: changed("contingencies", "all")]
)
def test_tables_read_back_as_the_same_network(tmp_path, make, name):
    assert main(["convert", str(saved(tmp_path, make())), "--out", str(tmp_path / name)]) == 0
    assert meaning(read_as_written(tmp_path / name)) == meaning(make())
    for pooled in (False, True):
        ours, theirs = (
            ucjax.load(tmp_path / x, ignore_network=pooled) for x in (name, "case.json")
        )
        assert (ours.names, ours.topology) == (theirs.names, theirs.topology)
        np.testing.assert_array_equal(ours.demand, theirs.demand)


@pytest.mark.parametrize("form", FORMS)
def test_the_tables_of_a_network_in_every_saved_form(tmp_path, form):
    write_tables(tmp_path / "case", rich())
    for path in (tmp_path / "case").iterdir():
        resave(path, form)
    assert meaning(read_as_written(tmp_path / "case")) == meaning(rich())


def test_the_template_has_a_schedule_that_its_network_makes_dearer(tmp_path):
    path = tmp_path / "case.xlsx"
    assert main(["template", "--with-network", "--out", str(path)]) == 0
    pooled = read_case(path, ReadOptions(ignore_network=True))
    assert milp_bracket(read_case(path))[0] > milp_bracket(pooled)[1]


TYPED = {
    "units": "name,Pmin,Pmax,linear,initial status,bus\nA,0,100,10,4,1\nB,0,100,30,4,2\n",
    "bus_demand": "hour,1,2 (kW)\n1,5,50000\n2,5,70000\n",
    "branches": "From,To,R (p.u.),X (p.u.),Rating (MVA)\n1,2,0.01,0.1,20\n",
    "transformers": "From,To,X,Rating\n1,2,0.05,unlimited\n",
    "network_series": "hour,L1: limit\n1,\n2,10\n",
}


def test_tables_as_people_type_them(tmp_path):
    """The line carries a third of what is sent, which caps that at 60 MW and then at 30."""
    cost = milp_bracket(read_case(folder(tmp_path, **TYPED)))[1]
    assert cost == pytest.approx(55 * 10 + 35 * 10 + 40 * 30)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            {"branches": "from,to,x\n1,3,0.1"},
            "branches.csv: line 2 ('L1'): to: there is no bus '3'",
        ),
        ({"branches": "from,to,x\n1,2,0"}, "line 2 ('L1'): x: must not be 0"),
        ({"branches": "from,to\n1,2"}, "needs a column 'reactance'"),
        ({"transformers": "name,from,to,x\nL1,1,2,1"}, "has the same name as a line"),
        ({"buses": "bus\n1"}, "column '2 (kW)': there is no bus '2'"),
        ({"contingencies": "line\nL1\nL2"}, "contingencies.csv: line 3: there is no line 'L2'"),
        ({"contingencie": "line\nL1"}, "did you mean 'contingencies'?"),
        ({"contingencies": "line\nL1", "settings": "contingencies,all"}, "keep one"),
        ({"interfaces": "name,max\nI,5"}, "needs a table 'interface_lines'"),
        ({"network_series": "hour,L1: x\n1,1\n2,1"}, "as in 'L1: limit'"),
        ({"renewables": "wind\n1\n2"}, "plant 'wind': needs a bus"),
        ({"renewables": "wind,wind: bus\n1,1\n2,2"}, "expected one bus"),
        ({"demand": "load\n55\n70"}, "is 70 MW in period 2, but the buses' demands add up to 75"),
    ],
)
def test_faults_in_tables_name_the_place_and_the_cause(tmp_path, tables, message):
    with pytest.raises(InputError) as caught:
        read_case(folder(tmp_path, **TYPED | tables))
    assert message in str(caught.value)


def test_tables_without_a_total_are_pooled_from_their_buses(tmp_path):
    folder(tmp_path, **TYPED, buses="name,demand\n1,\n2,\n3,4")
    assert read_case(tmp_path, ReadOptions(ignore_network=True))["demand"] == [59, 79]


def test_tables_that_were_pooled_before_still_are(tmp_path):
    units = TYPED["units"].replace("4,2", "4,1")
    case = read_case(folder(tmp_path, units=units, demand="load\n5\n6", links="url\nexample"))
    assert "bus" not in case["thermal_generators"]["A"]
    assert case["notes"][0].startswith("These tables were not read: links.")
    folder(tmp_path, lines="what,ever\n1,2", branches="", units=TYPED["units"])
    assert read_case(tmp_path, ReadOptions(ignore_network=True))["demand"] == [5, 6]


@settings(max_examples=30)
@given(st.data())
def test_a_damaged_table_of_a_network_is_a_case_or_an_input_error(tmp_path_factory, data):
    write_tables(path := tmp_path_factory.mktemp("damaged") / "case", rich())
    file = data.draw(st.sampled_from(sorted(path.iterdir())))
    file.write_bytes(damaged(file.read_bytes(), data))
    with contextlib.suppress(InputError):
        assert read_case(path, ReadOptions(ignore_network=data.draw(st.booleans())))
