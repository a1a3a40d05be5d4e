"""The same sessions, written in the layouts of public logs. The headings are theirs."""

import json
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from test_session_log import checks, read

from ucjax import InputError
from ucjax.formats.logs.session_log import read_sessions
from ucjax.formats.sheets.workbook import workbook_bytes

# Arrival, hours, kWh and vehicle: in winter and in summer, within a day and overnight.
SESSIONS = [
    (datetime(2030, 1, 14, 18, 5), 13.5, 12.5, "a"),
    (datetime(2030, 1, 15, 8, 30), 8.25, 7.125, "b"),
    (datetime(2030, 7, 2, 23, 45), 2.5, 5.0, "a"),
]
JAVASCRIPT = "%a %b %d %Y %T GMT%z (%Z)"
HTTP = "%a, %d %b %Y %T GMT"


def fields(zone):
    for row, (arrival, hours, kwh, who) in enumerate(SESSIONS):
        came, stay = arrival.replace(tzinfo=ZoneInfo(zone)), timedelta(hours=hours)
        moments = {"a": came, "d": came + stay, "done": came + timedelta(hours=1)}
        in_utc = {f"u{key}": x.astimezone(UTC) for key, x in moments.items()}
        amounts = {"h": hours, "min": round(60 * hours), "s": round(3600 * hours), "stay": stay}
        amounts |= {"kwh": kwh, "wh": round(1000 * kwh), "comma": str(kwh).replace(".", ",")}
        others = {"row": row, "who": who, "unix": int(came.timestamp()), "zone": zone}
        yield moments | in_utc | amounts | others


def assert_has_the_sessions(log, has_names):
    assert log.arrival.tolist() == [x[0] for x in SESSIONS]
    assert ((log.departure - log.arrival) / np.timedelta64(1, "h")).tolist() == [13.5, 8.25, 2.5]
    assert log.kwh.tolist() == [12.5, 7.125, 5]
    assert (log.vehicle.tolist() if has_names else log.vehicle) == (
        [0, 1, 0] if has_names else None
    )
    assert log.skipped == {}


LAYOUTS = {
    "Boulder": (
        "Station_Name,Start_Date___Time,Start_Time_Zone,End_Date___Time,End_Time_Zone,"
        "Total_Duration__hh_mm_ss_,Charging_Time__hh_mm_ss_,Energy__kWh_,GHG_Savings__kg_",
        "Quay,{ua:%Y/%m/%d %T}+00,{a:%Z},{ud:%Y/%m/%d %T}+00,{d:%Z},{stay},1:00:00,{kwh},3",
    ),
    "Boulder, earlier": (
        "Station Name,Transaction Date,Transaction Start Time,Charging Time (minutes),Energy (kWh)",
        "Quay,{a:%m/%d/%Y},{a:%I:%M %p},{min},{kwh}",
    ),
    "Palo Alto": (
        "Station Name,Start Date,Start Time Zone,End Date,End Time Zone,Transaction Date (Pacific "
        "Time),Total Duration (hh:mm:ss),Charging Time (hh:mm:ss),Energy (kWh),Ended By,User ID",
        "Quay,{a:%m/%d/%Y %R},{a:%Z},{d:%m/%d/%Y %R},{d:%Z},{d},{stay},1:00:00,{kwh},Plug,{who}",
    ),
    "Perth": (
        "_id,CP ID,Connector,Start Date,Start Time,End Date,End Time,Total kWh,Site,Model",
        "{row},7,1,{a:%F}T00:00:00,{a:%R},{d:%F}T00:00:00,{d:%R},{kwh},Quay,AC",
    ),
    "Dundee": (
        "Charging event,User ID,CP ID,Start Date,Start Time,End Date,End Time,Total kWh,Model,,,",
        "{row},{who},7,{a:%d/%m/%Y},{a:%R},{d:%d/%m/%Y},{d:%R},{kwh},AC,,,a van",
    ),
    "Paris": (
        "Borne;Date de début;Jour de début;Heure de début ;Date de fin;Heure de fin;Durée (sec);"
        "L'énergie (Wh);Nom du badge;UUID Badge",
        f"7;{{a:{JAVASCRIPT}}};{{a:%d}};{{a:%H}};{{d:{JAVASCRIPT}}};{{d:%H}};{{s}};{{wh}};;{{who}}",
    ),
    "SAP Labs": (
        "ID borne;Date demarrage;Charge batterie demarrage (%);Date fin;Duree totale (s);"
        "Prix total;Consommation totale (Wh)",
        "7;{a:%FT%T%z};20;{d:%FT%T%z};{s}.0;1.5;{wh}",
    ),
    "ElaadNL": (
        "TransactionId,ChargePoint,UTCTransactionStart,UTCTransactionStop,StartCard,ConnectedTime,"
        "ChargeTime,TotalEnergy,MaxPower",
        "{row},7,{ua:%F %T},{ud:%F %T},{who},{h:.2f},1.00,{kwh},11",
    ),
    "Electric Chargepoint Analysis": (
        "ChargingEvent,CPID,StartDate,StartTime,EndDate,EndTime,Energy,PluginDuration",
        "{row},7,{a:%F},{a:%T},{d:%F},{d:%T},{kwh},{h}",
    ),
    "workplace": (
        "sessionId,kwhTotal,created,ended,startTime,endTime,chargeTimeHrs,userId,stationId",
        "{row},{kwh},00{a:%y-%m-%d %T},00{d:%y-%m-%d %T},{a:%H},{d:%H},{h},{who},7",
    ),
    "Trondheim": (
        "session_ID;User_ID;Start_plugin;Start_plugin_hour;End_plugout;El_kWh;Duration_hours",
        "{row};{who};{a:%d.%m.%Y %R};{a:%H};{d:%d.%m.%Y %R};{comma};1",
    ),
    "Norway": (
        "location;user_id;session_id;plugin_time;plugout_time;connection_time;energy_session",
        "Quay;{who};{row};{a:%F %T};{d:%F %T};1,5;{comma}",
    ),
    "New York": (
        "Date,Station Name,Driver ID,Connected Time,Disconnected Time,Charge Duration (min),"
        "Connected Duration (min),Energy Provided (kWh)",
        "{a:%m/%d/%Y},Quay,{who},{a:%T}.0000000,{d:%T}.0000000,60,{min},{kwh}",
    ),
    "both ends of charging and of the stay": (
        "Charge start,Plugged in,Charge end,Unplugged,kWh",
        "{done},{a},{done},{d},{kwh}",
    ),
    "a stay beside the end of charging": (
        "start,Charging end,Duration,kWh",
        "{a},{done},{stay},{kwh}",
    ),
    "times under one date": ("Date,From,To,Charge end,kWh", "{a:%F},{a:%R},{d:%R},{done},{kwh}"),
    "UTC beside local time": (
        "Start (UTC),Start (local),end_utc,end_local,kWh",
        "{ua:%F %T},{a:%F %T},{ud:%F %T},{d:%F %T},{kwh}",
    ),
    "Unix time": ("start,duration_s,kWh,tz", "{unix},{s},{kwh},{zone}"),
    "Unix time in milliseconds": ("start,Stay (min),kWh,tz", "{unix}000,{min},{kwh},{zone}"),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout_is_read_as_it_is(tmp_path, name):
    heading, row = LAYOUTS[name]
    text = "\n".join([heading, *(row.format(**x) for x in fields("America/Denver"))])
    if name == "ElaadNL":
        with pytest.raises(InputError, match=r"line 2: UTCTransactionStart: .* UTC.*--timezone"):
            read(tmp_path, text)
    else:
        assert_has_the_sessions(log := read(tmp_path, text), "{who}" in row)
        assert ("end with the charging" in checks(log)) == (name == "Boulder, earlier")
    assert_has_the_sessions(read(tmp_path, text, timezone="America/Denver"), "{who}" in row)


def acn_items():
    return [
        {
            "connectionTime": f"{x['ua']:{HTTP}}",
            "disconnectTime": f"{x['ud']:{HTTP}}",
            "doneChargingTime": f"{x['udone']:{HTTP}}",
            "kWhDelivered": x["kwh"],
            "stationID": "1-2",
            "timezone": x["zone"],
            "userID": None if x["who"] == "b" else "0007",
            "userInputs": [{"kWhRequested": 40.0, "userID": 7}],
        }
        for x in fields("America/Los_Angeles")
    ]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("document", [{"_meta": {"site": "x"}, "_items": acn_items()}, acn_items()])
def test_acn_data_names_its_own_zone(tmp_path, document, encoding):
    (path := tmp_path / "log.json").write_text(json.dumps(document, indent=1), encoding)
    assert_has_the_sessions(read_sessions(path), has_names=True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (json.dumps({"_items": acn_items()})[:-2], "cut short"),
        ('{"demand": [1, 2]}', "expected one list of sessions"),
        ('{"_items": []}', "is empty"),
        ('[{"a": 1}]', "hold the arrival"),
        (json.dumps([*acn_items(), {}]), r"unreadable arrival \(item 4\)"),
    ],
    ids=lambda x: x[:20],
)
def test_other_json_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_a_workbook_s_day_numbers_and_shares_of_a_day(tmp_path):
    rows = [["Day", "Came", "Duration (h)", "kWh", "Car"]]
    for arrival, hours, kwh, who in SESSIONS:
        days = (arrival - datetime(1899, 12, 30)) / timedelta(days=1)
        rows.append([days // 1, days % 1, hours, kwh, who])
    (path := tmp_path / "log.xlsx").write_bytes(workbook_bytes({"Log": rows}, path))
    assert_has_the_sessions(read_sessions(path, columns={"arrival": "Day+Came"}), has_names=True)
