import csv
import datetime as dt
import io
import json
import shutil
from collections import Counter

import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

from pymc_cooccur.exceptions import DataWarning
from pymc_cooccur.io import read_camera_records, read_camtrap_dp, read_wildlife_insights

pytestmark = pytest.mark.filterwarnings("ignore:Records of .* are not of wildlife")

TEN_DAYS = "A,2020-05-13,2020-05-22"


def table(text):
    return io.StringIO(text.replace("|", "\n"))


def read(records, cameras=TEN_DAYS, extra="", **options):
    return read_camera_records(
        table(f"Station,Species,DateTimeOriginal|{records}"),
        table(f"Station,Setup_date,Retrieval_date{extra}|{cameras}"),
        **options,
    )


def test_effort_gaps_and_sites_without_detections():
    X, y = read(
        "A,fox,2020-05-03 23:59:59|A,fox,2020-05-08 00:00:00|B,Blank,2020-05-02 10:00|"
        "B,human,2020-05-02 10:00|B,Vehicle,|B,,2020-05-02 10:00",
        "A,2020-05-01 12:00,2020-05-03,7|A,2020-05-08,2020-05-09 06:00,7|B,2020-05-02,2020-05-02,9",
        ",elev",
        occasion=2,
    )
    assert y["species"].values.tolist() == ["fox"]
    assert_array_equal(y[..., 0], [[0, 1, nan, 1, 0], [0, nan, nan, nan, nan]])
    assert_array_equal(y["effort"], [[1.5, 1, 0, 1, 0.25], [1, 0, 0, 0, 0]])
    assert y["date"].values[:, 1].tolist() == ["2020-05-03", "2020-05-04"]
    assert y["day"].values[0, 0] == 122
    assert X.to_dict() == {"elev": {"A": 7, "B": 9}}


def test_an_outage_counts_only_if_no_other_camera_works():
    cameras = "A,2020-05-01,2020-05-06,2020-05-02,2020-05-03,2020-05-06,2020-05-09|"
    cameras += "A,2020-05-03,2020-05-04,,,,"
    extra = ",Problem1_from,Problem1_to,Problem2_from,Problem2_to"
    with pytest.warns(DataWarning, match="1 of 2 records .* row 2, A at 2020-05-02 00:00:00"):
        _, y = read("A,fox,2020-05-02 00:00:00|A,fox,2020-05-03 10:00", cameras, extra, occasion=1)
    assert_array_equal(y["effort"], [[1, 0, 1, 1, 1]])
    assert_array_equal(y[..., 0], [[0, nan, 1, 0, 0]])


def test_the_edges_of_a_deployment():
    with pytest.warns(DataWarning, match="3 of 5 records .* 'A', 'B', 'Z'"):
        _, y = read(
            "A,fox,2020-05-03 00:00|B,fox,2020-05-03 00:00|B,fox,2020-05-01 09:59|"
            "B,hare,2020-05-01|Z,fox,2020-05-01 12:00",
            "A,2020-05-01,2020-05-02|B,2020-05-01 10:00,2020-05-03 00:00",
            occasion=1,
        )
    assert_array_equal(y, [[[0, 0], [0, 0]], [[0, 1], [1, 0]]])
    assert y.attrs["records_outside"] == 3


@pytest.mark.parametrize(
    "time",
    [
        "2020-05-14T18:30:00",
        "2020-05-14 18:30:00.250",
        "2020:05:14 18:30:00",
        "2020/5/14 18:30",
        "14.05.2020 18:30",
        "5/14/20 6:30:00 PM",
        "14-May-20 18:30",
        '"May 14, 2020, 6:30 pm"',
        "14/05/2020",
        "20200514",
        "2020-05-14 18:30:00+0530",
    ],
)
def test_ways_to_write_a_time(time):
    _, y = read(f"A,fox,{time}", "A,2020-05-13 12:00,2020-05-14 19:00", occasion=1)
    assert_array_equal(y.values.ravel(), [0, 1])


def test_twelve_am_is_midnight():
    _, y = read("A,fox,5/14/2020 12:10 AM", "A,5/14/2020 12:00 AM,5/14/2020 12:00 PM")
    assert (y.item(), y["effort"].item()) == (1, 0.5)


def test_days_are_cut_in_local_time():
    record, camera = "A,fox,2020-05-01T23:30:00Z", "A,2020-05-01T00:00:00{0},2020-05-03T00:00:00{0}"
    assert_array_equal(read(record, camera.format("+02:00"), occasion=1)[1].values.ravel(), [0, 1])
    assert_array_equal(read(record, camera.format("-05:00"), occasion=1)[1].values.ravel(), [1, 0])
    for zone in ["", "Z"]:
        with pytest.raises(ValueError, match=r"in UTC.*timezone="):
            read(record, camera.format(zone))
    _, y = read(record, camera.format(""), occasion=1, timezone="Europe/London")
    assert_array_equal(y.values.ravel(), [0, 1])


def test_each_deployment_keeps_its_own_offset():
    cameras = "A,2020-01-01T00:00+01:00,2020-01-03T00:00+01:00|"
    cameras += "A,2020-07-01T00:00+02:00,2020-07-03T00:00+02:00"
    _, y = read("A,fox,2020-01-01T22:30Z|A,fox,2020-07-01T22:30Z", cameras, occasion=1)
    assert y["date"].values[y.values[..., 0] == 1].tolist() == ["2020-01-01", "2020-07-02"]


def test_frames_workbooks_and_other_column_names(tmp_path):
    expected = read("A,fox,2020-05-22 01:30")[1]
    cameras = pd.DataFrame(
        {
            "Station": ["A"],
            "Setup_date": pd.Timestamp("2020-05-13"),
            "Retrieval_date": dt.date(2020, 5, 22),
        }
    )
    photos = pd.DataFrame(
        {
            "Station": ["A"],
            "Species": "fox",
            "DateTimeOriginal": pd.Timestamp("2020-05-22 01:30:00.5"),
        }
    )
    with pd.ExcelWriter(path := tmp_path / "survey.xlsx") as book:
        cameras.to_excel(book, sheet_name="cameras", index=False)
        photos.to_excel(book, sheet_name="photos", index=False)
    aware = photos.assign(
        DateTimeOriginal=photos["DateTimeOriginal"].dt.tz_localize("Asia/Kolkata")
    )
    for sources in [(photos, cameras), (aware, cameras), (path, path)]:
        xr.testing.assert_identical(read_camera_records(*sources)[1], expected)
    names = {"site": "plot", "deployment": "id", "species": "sp", "start": "on", "end": "off"}
    _, y = read_camera_records(
        table("id,sp,d,t|1,fox,22/05/2020,1:30"),
        table(f"id,plot,on,off|1,{TEN_DAYS}"),
        time=("d", "t"),
        **names,
    )
    xr.testing.assert_identical(y, expected)


def test_years_as_seasons():
    with pytest.warns(DataWarning, match="No surveys for season '2021'"):
        _, y = read(
            "A,fox,2020-01-01 00:00",
            "A,2019-12-30,2020-01-03|A,2022-06-01,2022-06-01",
            seasons="year",
        )
    assert y["season"].values.tolist() == [2019, 2020, 2021, 2022]
    assert_array_equal(y.values.ravel(), [0, 1, nan, 0])
    assert_array_equal(y["effort"].values.ravel(), [2, 3, 0, 1])


def test_seasons_by_date_and_aligned_visits():
    seasons = {"wet": ("2020-05-09", "2020-05-14"), "dry": (dt.date(2020, 5, 20), "2020-06-30")}
    records = "A,fox,2020-05-14 23:00|A,fox,2020-05-15 00:00"
    with pytest.warns(DataWarning, match="1 of 2 records .* outside every season"):
        _, y = read(records, seasons=seasons, occasion=3, align="season")
    assert_array_equal(y[0, ..., 0], [[nan, 1], [0, nan]])
    assert_array_equal(y["effort"][0], [[0, 2], [3, 0]])


def test_a_year_that_seasons_skips_is_unsurveyed():
    seasons = {year: (f"{year}-05-13", f"{year}-05-19") for year in (2020, 2022)}
    with pytest.warns(DataWarning, match="No surveys for season '2021'"):
        _, y = read("A,fox,2020-05-14", seasons=seasons)
    assert_array_equal(y["effort"].values.ravel(), [7, 0, 0])


def test_sessions_follow_their_dates():
    cameras = "A,2020-09-01,2020-09-02,dry|A,2020-05-01,2020-05-02,wet|B,2020-09-01,2020-09-03,wet"
    X, y = read("B,fox,2020-09-01 10:00", cameras, ",Session", seasons="session")
    assert (y["season"].values.tolist(), list(X)) == (["wet", "dry"], [])
    assert_array_equal(y[..., 0, 0], [[0, 0], [1, nan]])


def test_keep_chooses_and_orders_the_species():
    records = "A,fox,2020-05-14|A,human,2020-05-21|A,hare,2020-05-21"
    assert_array_equal(read(records, keep=["human", "fox"])[1], [[[0, 1], [1, 0]]])


def test_columns_that_vary_within_a_site():
    cameras = f"{TEN_DAYS},1,c1|{TEN_DAYS},1,c2"
    with pytest.warns(DataWarning, match="'camera' can differ"):
        assert list(read("A,fox,2020-05-14", cameras, ",elev,camera")[0]) == ["elev"]
    with pytest.raises(ValueError, match="site 'A' differ in column 'camera'"):
        read("A,fox,2020-05-14", cameras, ",elev,camera", site_covariates=["camera"])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"cameras": "A,01/05/2020,02/06/2020"},
            "'01/05/2020' in column 'Setup_date', row 2 .*dayfirst=",
        ),
        ({"cameras": "A,13/05/2020,05/22/2020"}, "has the day first, but '05/22/2020'"),
        ({"cameras": "A,20/05/13,20/05/22"}, "year first or last"),
        ({"cameras": "A,13/05/2020,22/05/2020", "dayfirst": False}, "is not a date"),
        ({"cameras": "A,2020-05-13,2920-05-22"}, "'2920-05-22' in column 'Retrieval_date', row 2"),
        ({"cameras": "A,2020-05-13,43973"}, "'43973' .* not a date"),
        ({"cameras": "A,2020-05-13,"}, "No date in column 'Retrieval_date', row 2"),
        ({"cameras": "A,2020-05-13,2020-05-12"}, "before the start"),
        (
            {"cameras": f"{TEN_DAYS},2020-05-14,", "extra": ",Problem1_from,Problem1_to"},
            "No date in column 'Problem1_to'",
        ),
        ({"extra": ",Problem1_from"}, "a _from and a _to"),
        ({"records": "A,fox,2020-05-14 25:00"}, "no valid time"),
        ({"records": "A,fox,2020-02-30 10:00"}, "not a date"),
        ({"records": "A,fox,NA"}, "No time in column 'DateTimeOriginal', row 2"),
        ({"records": "a,fox,2020-05-14"}, "aliases={'a': 'A'}"),
        ({"records": "A,Red fox,2020-05-14|A,red_fox,2020-05-14"}, "looks like 'Red fox'"),
        ({"records": "A,blank,2020-05-14"}, "No species"),
        ({"keep": ["wolf"]}, "keep= names 'wolf', but the records have 'fox'"),
        ({"occasion": 0.5}, "whole number of days"),
        ({"align": "start"}, "align="),
        ({"timezone": "Mars/Olympus"}, "not known"),
        ({"seasons": [2020]}, "seasons= must be"),
        ({"seasons": {1: ("2021-01-01", "2021-02-01")}}, "No camera worked in any season"),
        (
            {"seasons": {1: ("2020-01-01", "2020-06-01"), 2: ("2020-06-01", "2020-07-01")}},
            "Season 2 must",
        ),
    ],
)
def test_errors(changes, message):
    with pytest.raises(ValueError, match=message):
        read(**{"records": "A,fox,2020-05-14", **changes})


def test_a_mistyped_year_is_reported_or_refused():
    with pytest.warns(DataWarning, match=r"between 2002-05-01 and 2020-05-13 \(rows 3, 2 of"):
        read("A,fox,2020-05-14", f"{TEN_DAYS}|B,2002-05-01,2002-05-09")
    cameras = (
        "".join(f"S{i},2020-05-01,2020-05-20|" for i in range(200)) + "A,2020-05-01,2120-05-20"
    )
    with pytest.warns(DataWarning, match="row 202 .* Is a year mistyped"):
        read("A,fox,2020-05-14", cameras, occasion=365)
    records = "|".join(f"A,sp{i},2020-05-14" for i in range(30))
    with (
        pytest.warns(DataWarning),
        pytest.raises(ValueError, match=r"200,000,000.*site 'A' \(row 202"),
    ):
        read(records, cameras, occasion=1)


hours = st.integers(0, 150)
periods = st.tuples(hours, st.integers(1, 60)).map(lambda p: (p[0], p[0] + p[1]))


@pytest.mark.filterwarnings("ignore::pymc_cooccur.exceptions.DataWarning")
@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.tuples(st.sampled_from("AB"), periods, periods), min_size=1, max_size=5),
    st.lists(st.tuples(st.sampled_from("AB"), hours), min_size=1, max_size=15),
    st.integers(1, 3),
)
def test_against_counting_hour_by_hour(cameras, photos, occasion):
    def clock(hour):
        return str(dt.datetime(2020, 2, 26) + dt.timedelta(hours=hour))

    cameras = [("C", (0, 1), (5, 6)), *cameras]
    working = {(s, h) for s, on, off in cameras for h in set(range(*on)) - set(range(*off))}
    _, y = read(
        "|".join(f"{site},fox,{clock(hour + 0.5)}" for site, hour in photos),
        "|".join(
            ",".join([s, *map(clock, on + off), str(n)]) for n, (s, on, off) in enumerate(cameras)
        ),
        ",Problem1_from,Problem1_to,Camera",
        occasion=occasion,
        align="season",
    )
    effort = Counter((site, hour // (24 * occasion) + 1) for site, hour in working)
    seen = {(s, hour // (24 * occasion) + 1) for s, hour in photos if (s, hour) in working}
    assert y[..., 0].to_series().dropna().to_dict() == {key: key in seen for key in effort}
    assert (y["effort"] * 24).round().to_series().loc[lambda e: e > 0].to_dict() == effort
    assert y.attrs["records_outside"] == sum(photo not in working for photo in photos)


def rows_of(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def detected_days(y):
    cells = y.to_dataframe("y").query("y == 1").reset_index()
    return set(zip(cells["site"], cells["species"], cells["date"], strict=True))


def test_camtrapr_sample(shared):
    folder = shared / "field_files/camtrapr"
    with pytest.warns(DataWarning, match="1 of 39 records .* StationC at 2009-05-12"):
        X, y = read_camera_records(folder / "recordTable.csv", folder / "camtraps.csv", occasion=1)
    days = {(r["Station"], r["Species"], r["Date"]) for r in rows_of(folder / "recordTable.csv")}
    assert detected_days(y) == {d for d in days if d[0] != "StationC" or d[2] < "2009-05-12"}
    assert y["effort"].sum("visit").values.tolist() == [29 + 14, 28 + 16, 27 + 11]
    assert list(X) == ["utm_y", "utm_x"]


@pytest.mark.filterwarnings("ignore:.*never reviewed")
def test_camtrap_dp_example(shared):
    folder, parse = shared / "field_files/camtrap_dp", dt.datetime.fromisoformat
    with pytest.warns(DataWarning, match="'Ardea', 'Aves' are not identified to species"):
        X, y = read_camtrap_dp(folder, occasion=1)
    cameras = {row["deploymentID"]: row for row in rows_of(folder / "deployments.csv")}
    days = set()
    for row in rows_of(folder / "observations.csv"):
        camera = cameras[row["deploymentID"]]
        local = parse(row["eventStart"]).astimezone(parse(camera["deploymentStart"]).tzinfo)
        if row["observationLevel"] == "event" and " " in row["scientificName"]:
            days.add((camera["locationID"], row["scientificName"], str(local.date())))
    assert detected_days(y) == days
    spans = [parse(c["deploymentEnd"]) - parse(c["deploymentStart"]) for c in cameras.values()]
    assert_allclose(y["effort"].sum("visit"), [span / dt.timedelta(1) for span in spans])
    assert (y.shape[-1], list(X)) == (7, ["latitude", "longitude"])


def write(folder, **files):
    folder.mkdir(exist_ok=True)
    for name, text in files.items():
        (folder / f"{name}.csv").write_text(text.replace("|", "\n"))
    return folder


def package(folder, more="", path="observations.csv", issues="false"):
    on = "2020-05-01T00:00:00+02:00,2020-05-03T00:00:00+02:00"
    write(
        folder,
        deployments="deploymentID,locationID,locationName,deploymentStart,deploymentEnd,timestampIssues|"
        f"d1,,Oak,{on},{issues}|d2,,Elm,{on},",
        observations="deploymentID,eventStart,observationLevel,observationType,scientificName|"
        "d1,2020-05-01T22:10:00Z,event,animal,Vulpes vulpes|"
        "d1,2020-05-01T10:00:00Z,media,animal,Vulpes vulpes|"
        "d1,2020-05-01T10:00:00Z,event,human,Homo sapiens|d1,2020-05-01T10:00:00Z,event,blank,|"
        f"d2,2020-05-01T10:00:00Z,media,animal,Vulpes vulpes|{more}",
    )
    resources = [
        {"name": "deployments", "path": "deployments.csv"},
        {"name": "observations", "path": path},
    ]
    (folder / "datapackage.json").write_text(json.dumps({"resources": resources}))
    return folder


def test_camtrap_dp_sources_and_levels(tmp_path):
    folder = package(tmp_path / "dp")
    archive = shutil.make_archive(tmp_path / "dp", "zip", tmp_path, "dp")
    with open(archive, "rb") as file:
        for source in [folder, folder / "datapackage.json", archive, file]:
            X, y = read_camtrap_dp(source, occasion=1)
            assert list(X.index) == ["Oak", "Elm"]
            assert_array_equal(y, [[[0], [1]], [[1], [0]]])
    assert_array_equal(
        read_camtrap_dp(folder, occasion=1, level="media")[1][..., 0], [[1, 0], [1, 0]]
    )
    assert_array_equal(read_camtrap_dp(folder, level="event")[1].values.ravel(), [1, 0])
    assert read_camtrap_dp(folder, keep=["Homo sapiens"])[1].sum() == 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"issues": "true"}, "'d1' is marked with timestampIssues"),
        (
            {"more": "d1,2020-05-01T10:00:00Z,media,animal,Meles meles"},
            "'Meles meles' .* in no event",
        ),
        (
            {"more": "d9,2020-05-01T10:00:00Z,event,animal,Vulpes vulpes"},
            "outside every deployment.*'d9'",
        ),
    ],
)
def test_camtrap_dp_warnings(tmp_path, changes, message):
    with pytest.warns(DataWarning, match=message):
        assert read_camtrap_dp(package(tmp_path, **changes))[1].shape == (2, 1, 1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"path": "../observations.csv"}, "outside the package"),
        ({"path": None}, "no resource 'observations'"),
        ({"more": "d1,2020-05-01T10:00:00Z,event,bird,"}, "'bird' .* row 7 .* one of 'animal'"),
    ],
)
def test_camtrap_dp_errors(tmp_path, changes, message):
    with pytest.raises(ValueError, match=message):
        read_camtrap_dp(package(tmp_path, **changes))


WI_CAMERAS = (
    "deployment_id,placename,longitude,latitude,start_date,end_date,camera_functioning|"
    "d1,P1,10,50,2020-05-01 00:00:00,2020-05-02 00:00:00,Camera Functioning|"
    "d2,P1,10,50,2020-05-04 00:00:00,2020-05-04 00:00:00,Camera Functioning|"
    "d3,P2,11,51,2020-05-01 00:00:00,2020-05-01 00:00:00,None"
)
WI_PHOTOS = (
    "deployment_id,{},is_blank,class,genus,species,common_name|"
    "d1,2020-05-02 21:00:00,0,Mammalia,Lepus,europaeus,European Hare|"
    "d2,2020-05-04 03:00:00,0,Mammalia,Erinaceus,europaeus,Hedgehog|"
    "d3,2020-05-01 03:00:00,1,Blank,Blank,Blank,Blank|"
    "d3,2020-05-01 03:00:00,0,None,None,None,Vehicle|"
    "d3,2020-05-01 03:00:00,,No CV Result,No CV Result,No CV Result,No CV Result|"
    "d3,2020-05-01 03:00:00,0,Mammalia,Homo,sapiens,Park Staff"
)


@pytest.mark.filterwarnings("ignore:.*never reviewed")
@pytest.mark.parametrize(
    ("file", "time"),
    [("images", "timestamp"), ("images_2001", "timestamp"), ("sequences", "start_time")],
)
def test_wildlife_insights(tmp_path, file, time):
    folder = write(tmp_path / "wi", deployments=WI_CAMERAS, **{file: WI_PHOTOS.format(time)})
    X, y = read_wildlife_insights(shutil.make_archive(folder, "zip", tmp_path, "wi"), occasion=1)
    assert y["species"].values.tolist() == ["Erinaceus europaeus", "Lepus europaeus"]
    assert_array_equal(y[0].T, [[0, 0, nan, 1], [0, 1, nan, 0]])
    assert_array_equal(y["effort"], [[1, 1, 0, 1], [1, 0, 0, 0]])
    assert X["latitude"].to_dict() == {"P1": 50, "P2": 51}
    assert list(read_wildlife_insights(folder, common_names=True)[1]["species"]) == [
        "European Hare",
        "Hedgehog",
    ]


@pytest.mark.filterwarnings("ignore:.*never reviewed")
def test_wildlife_insights_reports(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"no deployments\.csv"):
        read_wildlife_insights(tmp_path)
    with pytest.raises(FileNotFoundError, match=r"No images\.csv"):
        read_wildlife_insights(write(tmp_path, deployments=WI_CAMERAS))
    write(tmp_path, images=WI_PHOTOS.format("timestamp") + "|d3,2020-05-01 04:00:00,0,Aves,,,Bird")
    with pytest.warns(DataWarning, match="'Bird' are not identified to species"):
        read_wildlife_insights(tmp_path)
    write(tmp_path, deployments=WI_CAMERAS.replace("None", "Wildlife Damage"))
    with pytest.warns(DataWarning, match="'d3' has camera_functioning 'Wildlife Damage'"):
        assert_array_equal(
            read_wildlife_insights(tmp_path, keep=["Bird"])[1].values.ravel(), [0, 1]
        )


def test_every_dropped_label_is_named():
    labels = ["CAR", "car", "Human", "no ID", "", *(f"human {c}" for c in "abcdefghijkl")]
    with pytest.warns(DataWarning, match=r"'car', 'Human', .*'human l', 'no ID', no label .*16 in"):
        _, y = read("|".join(f"A,{label},2020-05-14" for label in labels), aliases={"CAR": "CAR"})
    assert y["species"].values.tolist() == ["CAR"]


def test_unreviewed_records():
    records = "A,fox,2020-05-13|A,hare,2020-05-22|A,unclassified,2020-05-14|"
    records += "B,Not reviewed,2020-05-21|B,unclassified,2020-05-22"
    cameras = f"{TEN_DAYS}|B,2020-05-13,2020-05-22"
    with pytest.warns(DataWarning, match="By site: 'B': 2, 'A': 1. Pass unreviewed='missing'"):
        assert read(records, cameras)[1].notnull().all()
    assert read(records, cameras, unreviewed="absent")[1].notnull().all()
    rest = [[0, 0], [nan, nan]]
    assert_array_equal(read(records, cameras, unreviewed="missing")[1], [[[1, nan], [0, 1]], rest])
    assert_array_equal(read(records, cameras, unreviewed="drop")[1], [[[nan, nan], [0, 1]], rest])
    with pytest.raises(ValueError, match="unreviewed= must be"):
        read(records, cameras, unreviewed=True)


SIX_DAYS, GAPS = "2024-05-01,2024-05-06", ["2024-05-02,2024-05-02", "2024-05-04,2024-05-05"]


@pytest.mark.parametrize(
    "header",
    [
        "Station,from,to",
        "site,Start,End",
        "station,Problem_from,Problem_to",
        "site,date from,date to",
    ],
)
def test_a_table_of_outages(header):
    outages = table(f"{header},why|A,{GAPS[0]},bear|A,{GAPS[1]},rain")
    _, y = read(
        "B,fox,2024-05-02", f"A,{SIX_DAYS}|A,{SIX_DAYS}|B,{SIX_DAYS}", occasion=1, outages=outages
    )
    assert_array_equal(y["effort"], [[1, 0, 1, 0, 0, 1], [1] * 6])


def test_outages_of_one_deployment_or_camera():
    cameras = table(
        f"id,Station,Camera,Setup_date,Retrieval_date|1,A,x,{SIX_DAYS}|2,A,y,{SIX_DAYS}"
    )
    records = table("id,Species,DateTimeOriginal|2,fox,2024-05-01")
    for text in [
        f"id,Station,from,to|1,,2024-05-01,2024-05-02|2,,{GAPS[0]}|,A,{GAPS[1]}",
        f"Station,camera,from,to|A,x,2024-05-01,2024-05-02|A,y,{GAPS[0]}|A,,{GAPS[1]}",
    ]:
        _, y = read_camera_records(
            records, cameras, deployment="id", occasion=1, outages=table(text), site_covariates=[]
        )
        assert_array_equal(y["effort"], [[1, 0, 1, 0, 0, 1]])


@pytest.mark.parametrize(
    ("outages", "message"),
    [
        (f"Station,from,to|Z,{GAPS[0]}", r"row 2 of the file \('Z'\) matches no deployment"),
        (f"who,from,to|A,{GAPS[0]}", "no column 'Station' to tell whose"),
        ("Station,from|A,2024-05-02", "no column 'to'"),
        ("Station,from,to|A,2024-05-02,", "No date in column 'to', row 2"),
        ("Station,from,to|A,2024-05-03,2024-05-02", "before the start"),
    ],
)
def test_outage_errors(outages, message):
    with pytest.raises(ValueError, match=message):
        read("A,fox,2024-05-01", f"A,{SIX_DAYS}", outages=table(outages))


def test_a_row_repeated_for_each_outage():
    def effort(column, a, b, **options):
        cameras = f"A,{SIX_DAYS},{GAPS[0]},{a}|A,{SIX_DAYS},{GAPS[1]},{b}"
        header = f"Station,Setup_date,Retrieval_date,Problem1_from,Problem1_to,{column}"
        records = table("Station,id,Species,DateTimeOriginal|A,1,fox,2024-05-01")
        return (
            read_camera_records(
                records, table(f"{header}|{cameras}"), occasion=1, site_covariates=[], **options
            )[1]["effort"]
            .values.ravel()
            .tolist()
        )

    with pytest.warns(DataWarning, match="Rows 2, 3 .* one camera with all their outages"):
        assert effort("reason", "bear", "rain") == [1, 0, 1, 0, 0, 1]
    assert effort("Camera", "x", "x") == effort("id", 1, 1, deployment="id") == [1, 0, 1, 0, 0, 1]
    assert effort("Camera", "x", "y") == effort("id", 1, 2, deployment="id") == [1] * 6
    with pytest.warns(DataWarning, match="separate cameras"):
        assert effort("side", "left", "right") == [1] * 6


@pytest.mark.filterwarnings("ignore::pymc_cooccur.exceptions.DataWarning")
@given(st.lists(periods, min_size=1, max_size=3), st.lists(periods, max_size=6))
def test_outages_against_counting_hour_by_hour(cameras, outages):
    def rows(spans):
        zero = dt.datetime(2020, 2, 26)
        return "|".join(
            ",".join(["A", *(str(zero + dt.timedelta(hours=h)) for h in s)]) for s in spans
        )

    cameras = [(0, 1), (220, 221), *cameras]
    _, y = read(
        "A,fox,2020-02-26",
        rows(cameras),
        outages=table(f"site,from,to|{rows(outages)}"),
        occasion=1,
    )
    worked, lost = ({h for span in spans for h in range(*span)} for spans in (cameras, outages))
    by_day = Counter(hour // 24 for hour in worked - lost)
    effort = (y["effort"].values[0] * 24).round()
    assert effort[effort > 0].tolist() == [by_day[day] for day in sorted(by_day)]


def test_lookalikes_of_both_tables_come_in_one_error():
    with pytest.raises(ValueError, match=r"\{'b': 'B', 'a': 'A', 'Fox': 'fox'\}"):
        read("a,fox,2020-05-14|A,Fox,2020-05-14", "|".join(s + TEN_DAYS[1:] for s in "ABb"))


DP_ON = "2020-05-01T00:00:00+02:00,2020-05-03T00:00:00+02:00"
DP = {
    "deployments": [
        "deploymentID,locationID,locationName,deploymentStart,deploymentEnd",
        f"d1,L1,ford,{DP_ON}",
        f"d2,,ridge,{DP_ON}",
        f"d3,,,{DP_ON}",
    ],
    "observations": [
        "deploymentID,eventStart,observationLevel,observationType,scientificName",
        "d1,2020-05-01T10:00:00Z,event,animal,Vulpes vulpes",
        "d1,2020-05-02T10:00:00Z,media,animal,Vulpes vulpes",
        "d2,2020-05-02T10:00:00Z,media,animal,Meles meles",
        "d3,2020-05-02T10:00:00Z,event,unclassified,",
    ],
}


def split_package(folder, style="headed", cut=1, **changes):
    resources = []
    for name, (header, *rows) in (DP | changes).items():
        paths = [f"{name}{n}.{'parquet' if style == 'parquet' else 'csv'}" for n in (1, 2)]
        for path, part in zip(paths, [rows[:cut], rows[cut:]], strict=True):
            text = "\n".join(part if style == "bare" and path == paths[1] else [header, *part])
            if style == "parquet":
                pd.read_csv(io.StringIO(text)).to_parquet(folder / path)
            else:
                (folder / path).write_text(text)
        resources.append({"name": name, "path": paths})
    (folder / "datapackage.json").write_text(json.dumps({"resources": resources}))
    return folder


@pytest.mark.parametrize("style", ["headed", "bare", "parquet"])
@pytest.mark.parametrize("cut", [0, 1, 2, 9])
def test_camtrap_dp_split_over_files(tmp_path, style, cut):
    X, y = read_camtrap_dp(split_package(tmp_path, style, cut), occasion=1, unreviewed="missing")
    assert list(X.index) == ["L1", "ridge", "d3"]
    assert_array_equal(y, [[[0, 1], [0, 0]], [[0, 0], [1, 0]], [[0, 0], [nan, nan]]])


def test_camtrap_dp_messages_name_the_part(tmp_path):
    rows = [*DP["observations"], "d1,soon,event,animal,Meles meles"]
    with pytest.raises(ValueError, match=r"row 5 of observations2\.csv"):
        read_camtrap_dp(split_package(tmp_path, observations=rows))


def test_camtrap_dp_locations_and_outages(tmp_path):
    def read_with(row, **options):
        folder = split_package(tmp_path, deployments=[*DP["deployments"], f"{row},{DP_ON}"])
        return read_camtrap_dp(folder, occasion=1, unreviewed="absent", **options)

    with pytest.warns(DataWarning, match="join the location with their locationName: 'L1'"):
        assert len(read_with("d4,,ford")[0]) == 3
    with pytest.raises(ValueError, match="'L1', is another location's"):
        read_with("L1,,")
    for names in ["deploymentID,from,to|d2", "locationName,from,to|ridge", "site,from,to|ridge"]:
        _, y = read_with("d4,L4,", outages=table(f"{names},2020-05-02 18:00,2020-05-02"))
        assert_array_equal(y["effort"].sel(site="ridge"), [1, 0.75])


def projects(folder, second="2,D1,A", photo="2.0,D1"):
    return write(
        folder,
        deployments="project_id,deployment_id,placename,start_date,end_date|"
        f"1,D1,A,2021-08-01,2021-08-02|1,D2,B,2021-08-01,2021-08-02|{second},2021-08-01,2021-08-02",
        images="project_id,deployment_id,is_blank,genus,species,common_name,timestamp|"
        f"1,D1,0,Panthera,onca,,2021-08-01 10:00|{photo},0,Panthera,leo,,2021-08-01 10:00",
    )


def test_wildlife_insights_projects_stay_apart(tmp_path):
    outages = table("project_id,deployment_id,from,to|2,D1,2021-08-02,2021-08-02")
    with pytest.warns(DataWarning, match="placename 'A'.*pool_projects=True"):
        X, y = read_wildlife_insights(projects(tmp_path), outages=outages)
    assert list(X.index) == ["1:A", "B", "2:A"]
    assert_array_equal(y[:, 0], [[0, 1], [0, 0], [1, 0]])
    assert_array_equal(y["effort"], [[2], [2], [1]])
    assert_array_equal(
        read_wildlife_insights(tmp_path, pool_projects=True)[1][:, 0], [[1, 1], [0, 0]]
    )
    _, y = read_wildlife_insights(projects(tmp_path, "2,D1,C"))
    assert_array_equal(y.sel(site=["A", "C"], visit=1), [[0, 1], [1, 0]])
    with pytest.raises(ValueError, match=r"'D1' .* row 3 .* could belong to project '1', '2'"):
        read_wildlife_insights(projects(tmp_path, "2,D1,C", ",D1"))


@pytest.mark.parametrize("flag", ["", ",is_blank"])
def test_wildlife_insights_sequence_project(tmp_path, flag):
    taxon = "deployment_id,sequence_id,genus,species,common_name"
    write(
        tmp_path,
        deployments=WI_CAMERAS,
        sequences=f"{taxon},start_time,is_blank|d1,s1,Panthera,onca,,2020-05-01 23:59:50,0",
        images_1=f"{taxon},timestamp{flag}|d1,s1,,,,2020-05-02 00:00:10",
    )
    _, y = read_wildlife_insights(tmp_path, occasion=1, unreviewed="missing")
    assert_array_equal(y[0, :, 0], [1, 0, nan, 0])


@pytest.mark.parametrize("time", ["2020:05:14 18:30:00", "2020-05-14 18:30:00.250"])
def test_a_rare_way_to_write_a_time_far_down(time):
    _, y = read("A,fox,2020-05-13 10:00|" * 150 + f"A,fox,{time}", occasion=1)
    assert_array_equal(y.values.ravel()[:3], [1, 1, 0])
