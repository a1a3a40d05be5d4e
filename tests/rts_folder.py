"""A made-up system of two areas and three days, in the layout of RTS-GMLC."""

from ucjax.formats.csv_file import csv_text

DAYS = [(2020, 7, 4), (2020, 7, 5), (2020, 7, 6)]
HOURS = range(1, 25)

BUS = """Bus ID,Bus Name,BaseKV,Bus Type,MW Load,MVAR Load,V Mag,V Angle,Area,Zone,lat,lng
11,Ash,230,Ref,30,5,1,0,1,1,35.5,-110.25
12,Elm,230,PQ,90,5,1,0,1,1,35.6,-110.5
21,Oak,230,PV,50,5,1,0,2,2,35.7,-110.75
"""
BRANCH = """UID,From Bus,To Bus,R,X,B,Cont Rating,LTE Rating,STE Rating,Tr Ratio
L1,11,12,0.01,0.1,0,150,160,170,0
L2,12,21,0.01,0.2,0,90,100,110,1.05
L3,11,21,0.01,0.1,0,0,0,0,0
"""
DC_BRANCH = "UID,From Bus,To Bus,MW Load\nD1,12,21,15\n"
GENERATORS = {
    "Bus ID": [11, 21, 21, 12, 21, 11, 12, 12],
    "Unit Type": ["STEAM", "CT", "STEAM", "WIND", "HYDRO", "CSP", "STORAGE", "SYNC_COND"],
    "Category": ["Coal", "Oil CT", "Oil ST", "Wind", "Hydro", "CSP", "Storage", "Sync_Cond"],
    "Fuel": ["Coal", "Oil", "Oil", "Wind", "Hydro", "Solar", "Storage", "Sync_Cond"],
    "PMax MW": [150, 60, 30, 80, 20, 40, 10, 0],
    "PMin MW": [50, 15, 15, 0, 0, 4],
    "Min Down Time Hr": [4, 1.5, 2],
    "Min Up Time Hr": [6, 1.5, 2],
    "Ramp Rate MW/Min": [1.5, 4, 1],
    "Start Time Cold Hr": [20, 1, 9],
    "Start Time Warm Hr": [9, 0.5, 6],
    "Start Time Hot Hr": [2, 0.25, 3],
    "Start Heat Cold MBTU": [900, 70, 60],
    "Start Heat Warm MBTU": [700, 50, 40],
    "Start Heat Hot MBTU": [400, 30, 20],
    "Non Fuel Start Cost $": [100, 0, 0],
    "Fuel Price $/MMBTU": [2.5, 9, 9],
    "Output_pct_0": [0.333333333, 0.25, 0.5],
    "Output_pct_1": [0.666666667, 1, 1],
    "Output_pct_2": [1, "NA", "NA"],
    "HR_avg_0": [12000, 14000, 15000],
    "HR_incr_1": [8000, 9000, 11000],
    "HR_incr_2": [10000, "NA", "NA"],
    "VOM": [0, 3, 0, 0, 0, 1.5],
    "Emissions SO2 Lbs/MMBTU": ["Unit-specific", 0.2, 0.2],
    "Emissions CO2 Lbs/MMBTU": [200, 150, 160],
    "Pump Load MW": [0, 0, 0, 0, 0, 0, 8],
    "Storage Roundtrip Efficiency": [0, 0, 0, 0, 0, 0, 81],
    **{heading: [] for heading in ("MW Inj", "MVAR Inj", "QMax MVAR", "QMin MVAR")},
}
NAMES = ["coal", "peaker", "boiler", "wind", "river", "tower", "battery", "condenser"]
STORAGE = """GEN UID,Storage,Max Volume GWh,Initial Volume GWh,position
tower,tower_heat,0.2,0.01,head
battery,upper,0.04,0.02,head
battery,lower,0.025,0.01,tail
river,lake,1,0.5,head
"""
RESERVES = """Reserve Product,Timeframe (sec),Requirement (MW),Eligible Regions,\
Eligible Device Categories,Eligible Device SubCategories,Direction
Spin_Up_R1,600,4,1,(Generator),"(Coal,Oil CT,Wind,CSP)",Up
Reg_Down,300,3,"(1,2)",(Generator),"(Coal,Oil CT)",Down
Flex_Up,900,6,"(1,2)",(Generator),"(Oil CT,Oil ST)",Up
"""
SIMULATION = """Simulation_Parameters,Description,DAY_AHEAD,REAL_TIME
Period_Resolution,seconds,3600,300
Date_From,first,7/4/20 0:00,7/4/20 0:00
Date_To,last,7/6/20 0:00,7/6/20 0:00
Look_Ahead_Periods_per_Step,count,24,2
Look_Ahead_Resolution,seconds,3600,300
Reserve_Products,names,"(Spin_Up, Reg_Down, Flex_Up)",(Spin_Up)
"""
# Each pointer's file, its column, and its value in hour h of day d, which counts from 0.
SERIES = {
    ("Area", "1", "MW Load"): ("load", "1", lambda d, h: 100 + 10 * d + 2 * h),
    ("Area", "2", "MW Load"): ("load", "2", lambda d, h: 40.5 + d + h),
    ("Generator", "wind", "PMax MW"): ("plants", "wind", lambda d, h: (7 * h + d) % 60),
    ("Generator", "river", "PMax MW"): ("plants", "river", lambda d, h: 5 + d),
    ("Generator", "river", "PMin MW"): ("plants", "river", lambda d, h: 5 + d),
    ("Generator", "tower_heat", "Natural_Inflow"): ("sun", "tower", lambda d, h: 50 * (9 < h < 16)),
    ("Reserve", "Spin_Up_R1", "Requirement"): ("spin", "Spin_Up_R1", lambda d, h: 4 + h / 4),
    ("Reserve", "Reg_Down", "Requirement"): ("regulation", None, lambda d, h: 1 + d + h / 8),
}


def _series_rows(file):
    columns = {column: value for name, column, value in SERIES.values() if name == file}
    if None in columns:  # a row for each day
        days = ([*day, *(columns[None](d, h) for h in HOURS)] for d, day in enumerate(DAYS))
        return [["Year", "Month", "Day", *HOURS], *days]
    return [["Year", "Month", "Day", "Period", *columns]] + [
        [*day, h, *(value(d, h) for value in columns.values())]
        for d, day in enumerate(DAYS)
        for h in HOURS
    ]


def write_folder(root, *, is_flat=False):
    """As published, or flat as for Prescient. Returns the folder of the tables."""
    tables, series = (root, root) if is_flat else (root / "SourceData", root / "Series")
    way = "" if is_flat else "../Series/"
    padded = ([*values, *[0] * len(NAMES)] for values in GENERATORS.values())
    pointers = [["DAY_AHEAD", *key, f"{way}{file}.csv"] for key, (file, _, _) in SERIES.items()]
    texts = {
        "bus": BUS,
        "branch": BRANCH,
        "dc_branch": DC_BRANCH,
        "gen": csv_text([["GEN UID", *GENERATORS], *zip(NAMES, *padded, strict=False)]),
        "storage": STORAGE,
        "reserves": RESERVES,
        "simulation_objects": SIMULATION,
        "timeseries_pointers": csv_text(
            [["Simulation", "Category", "Object", "Parameter", "Data File"], *pointers]
        ),
    }
    files = {tables / f"{name}.csv": text for name, text in texts.items()}
    files |= {series / f"{x}.csv": csv_text(_series_rows(x)) for x, _, _ in SERIES.values()}
    for path, text in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    return tables
