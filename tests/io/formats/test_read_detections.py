import ast
import csv
import io
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import nan
from numpy.testing import assert_array_equal

from pymc_cooccur.exceptions import DataWarning
from pymc_cooccur.io import read_detections, read_histories, read_sites


def table(text):
    return io.StringIO(text.replace("|", "\n"))


def read(text, **options):
    return read_detections(
        table(text), **{"site": "site", "visit": "visit", "species": ["fox"], **options}
    )


def seasons_of(names, **options):
    rows = "|".join(f"A,1,{name},1" for name in names.split(","))
    return read(f"site,visit,season,fox|{rows}", season="season", **options)


def test_a_column_for_each_species_with_pooled_rows():
    y = read(
        "site,visit,fox,hare|B,10,0,NA|B,10,3,NA|B,2,no,yes|A,2,-,0|A,2,0,.",
        species=["hare", "fox"],
    )
    expected = xr.DataArray(
        [[[1, 0], [nan, 1]], [[0, 0], [nan, nan]]],
        coords={"site": ["B", "A"], "visit": [2, 10], "species": ["hare", "fox"]},
    )
    xr.testing.assert_identical(y, expected)


def test_a_species_column_with_counts():
    y = read(
        "site,visit,sp,n|A,1,hare,2|A,1,fox,NA|A,2,,0|B,1,fox,1|B,2,none,|C,1,fox,NA|C,2,,NA",
        species="sp",
        value="n",
    )
    assert y["species"].values.tolist() == ["fox", "hare"]
    assert_array_equal(y, [[[nan, 1], [0, 0]], [[1, 0], [0, 0]], [[nan, nan], [nan, nan]]])


def test_detections_only_with_surveys():
    surveys = table("site,visit,wind|A,1,3|A,2,4|B,1,5")
    y = read(
        "site,visit,sp,obs|A,2,fox,x|A,2,fox,x|A,1,hare,z",
        species="sp",
        surveys=surveys,
        covariates=["wind", "obs"],
    )
    assert_array_equal(y, [[[0, 1], [1, 0]], [[0, 0], [nan, nan]]])
    assert_array_equal(y["wind"], [[3, 4], [5, nan]])
    assert y["obs"].values[0].tolist() == ["z", "x"]
    with pytest.raises(ValueError, match=r"row 2 .*\(site 'B', visit '2'\)"):
        read("site,visit,sp|B,2,fox", species="sp", surveys=surveys)
    with pytest.raises(ValueError, match=r"'b' .* looks like 'B'"):
        read("site,visit,sp|b,1,fox", species="sp", surveys=surveys)


def test_doubtful_zeros_are_reported():
    with pytest.warns(DataWarning, match="neither species nor count in column 'n', row 3"):
        read("site,visit,sp,n|A,1,fox,0|A,2,,", species="sp", value="n")
    with pytest.warns(DataWarning, match="lists only detections.*surveys="):
        read("site,visit,sp,n|A,1,fox,1", species="sp", value="n")
    with pytest.warns(DataWarning, match="in 2 cases a species has no row"):
        read("site,visit,sp,n|A,1,fox,0|A,2,hare,1", species="sp", value="n")


def test_text_in_a_count():
    text = "site,visit,fox|A,1,0|A,2,x|A,3,?"
    with pytest.raises(ValueError, match=r"'x' in column 'fox', row 3 .*codes=\{'x': 1\}"):
        read(text)
    assert_array_equal(read(text, codes={"x": 1, "?": None}).values.ravel(), [0, 1, nan])


def test_aliases_merge_sites():
    y = read("site,visit,fox|TB01,1,0|TB-01,2,1", aliases={"TB-01": "TB01"})
    assert_array_equal(y.sel(site="TB01", species="fox"), [0, 1])
    assert y.sizes["site"] == 1


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("site,visit,fox|A,1,-999", {}, "'-999' .* not a count"),
        ("site,visit,fox|A,1,0.5", {}, "'0.5' .* not a count"),
        ("site,visit,fox|A,,1", {}, "No value in column 'visit', row 2"),
        ("site,visit,fox|A,1,1", {"species": "fox"}, r"species=\['fox'\]"),
        ("site,visit,fox|A,1,1", {"value": "fox"}, "one column beside value="),
        ("site,visit,fox|A,1,1", {"species": ["fox", "fox"]}, "named twice"),
        ("site,visit,fox|A,1,1", {"seasons": [1]}, "season="),
        ("site,visit,fox|A,1,1", {"covariates": ["visit"]}, "cannot be called 'visit'"),
        ("site,visit,fox,t|A,1,1,2|A,1,1,3", {"covariates": ["t"]}, "covariates={'t': 'mean'}"),
        ("site,visit,fox,t|A,1,1,a", {"covariates": {"t": "mean"}}, "pooled by 'first'"),
        (
            "site,visit,sp,n|A,1,fox,0|A,2,,1",
            {"species": "sp", "value": "n"},
            "no species .* row 3",
        ),
        (
            "site,visit,sp,n,t|A,1,fox,0,1",
            {"species": "sp", "value": "n", "covariates": {"t": "sum"}},
            "once for each species",
        ),
    ],
)
def test_errors(text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)


def test_covariates_take_the_level_at_which_they_vary():
    y = read(
        "site,year,visit,fox,snow,fire,hours,wind|A,1,1,0,deep,0,1,2|A,1,1,0,deep,0,2,2|"
        "A,1,2,1,deep,0,1,NA|A,2,1,0,thin,1,4,1|B,1,1,0,deep,1,NA,1",
        season="year",
        covariates={"snow": None, "fire": None, "hours": "sum", "wind": None},
    )
    assert y["snow"].dims == ("season",)
    assert y["snow"].values.tolist() == ["deep", "thin"]
    assert_array_equal(y["fire"], [[0, 1], [1, nan]])
    assert_array_equal(y["hours"], [[[3, 1], [4, nan]], [[nan, nan], [nan, nan]]])
    assert_array_equal(y["wind"][0, 0], [2, nan])  # not filled in from the other visit


def test_dates_as_visits_are_numbered_within_each_site():
    text = "site,visit,fox|A,01/06/2020,1|A,02/05/2020,0|B,03/05/2020,1"
    with pytest.raises(ValueError, match=r"'01/06/2020' in column 'visit', row 2 .*dayfirst="):
        read(text)
    y = read(text, dayfirst=True)
    assert_array_equal(y[..., 0], [[0, 1], [1, nan]])
    assert y["date"].values[0].tolist() == ["2020-05-02", "2020-06-01"]
    assert_array_equal(read(text, dayfirst=False)[0, :, 0], [1, 0])


def test_spreadsheet_day_numbers_as_visits_are_reported():
    with pytest.warns(DataWarning, match=r"day numbers \(43964\)"):
        read("site,visit,fox|A,43964,1|B,43965,0")


def test_visits_in_natural_or_file_order():
    assert list(read("site,visit,fox|A,wk 10,1|A,wk 2,0")["visit"]) == ["wk 2", "wk 10"]
    assert list(read("site,visit,fox|A,noon,1|A,dusk,0")["visit"]) == ["noon", "dusk"]


@pytest.mark.parametrize(
    ("found", "expected"),
    [
        ("10,9,11", "9,10,11"),
        ("2011.0,2010.0", "2010,2011"),
        ("Year 10,Year 9", "Year 9,Year 10"),
        ("SP10,SU10,FA10,WI11,SP11", "SP10,SU10,FA10,WI11,SP11"),
        ("SP10,SU10,FA10,WI10,SP11", "SP10,SU10,FA10,WI10,SP11"),
        ("FA10,SP10,SP11,SU10,WI11", "SP10,SU10,FA10,WI11,SP11"),
        ("FA10,SP10,SU10", "SP10,SU10,FA10"),
        ("2011 spring,2010 autumn,2010 spring", "2010 spring,2010 autumn,2011 spring"),
        ("Oct 2020,May 2021,May 2020", "May 2020,Oct 2020,May 2021"),
        ("2021-Q1,2020-Q4", "2020-Q4,2021-Q1"),
        ("2020/21,2019/20", "2019/20,2020/21"),
        ("2020-06-01,2020-01-01", "2020-01-01,2020-06-01"),
        ("spring,summer,fall", "spring,summer,fall"),
        ("wet", "wet"),
    ],
)
def test_season_order(found, expected):
    assert ",".join(map(str, seasons_of(found)["season"].values)) == expected


@pytest.mark.parametrize(
    ("found", "added"),
    [
        ("2010,2012", 2011),
        ("S08,S10", "S09"),
        ("1998-99,2000-01", "1999-00"),
        ("SP09,FA09,FA10", "SP10"),
        ("wet 2010,wet 2012", "wet 2011"),
    ],
)
def test_a_skipped_season_is_unsurveyed(found, added):
    with pytest.warns(DataWarning, match=f"No surveys for season '{added}'"):
        y = seasons_of(found)
    assert y["season"].values[-2] == added
    assert y.isnull().values.ravel().tolist() == [s == added for s in y["season"].values]


@pytest.mark.parametrize(
    "found",
    [
        "wet,dry",
        "dry 2010,wet 2010",
        "WI10,SU10,SP10",
        "SU10,FA10,WI10,SP10",
        "Nov,Dec,Jan",
        "2010,2101",
        "98,99,00",
        "SP10,SU",
    ],
)
def test_an_uncertain_order_needs_seasons(found):
    with pytest.raises(ValueError, match="seasons="):
        seasons_of(found)
    assert ",".join(map(str, seasons_of(found, seasons=found.split(","))["season"].values)) == found


def test_given_seasons_are_followed():
    assert_array_equal(
        seasons_of("2010,2015", seasons=[2010, 2015, 2020]).values.ravel(), [1, 1, nan]
    )
    with pytest.raises(ValueError, match="does not list '2015'"):
        seasons_of("2010,2015", seasons=[2010])
    rows = pd.DataFrame({"s": "A", "v": 1, "fox": [0, 1]})
    rows["t"] = pd.Categorical(["dry", "wet"], ["wet", "dry"], ordered=True)
    y = read_detections(rows, site="s", visit="v", season="t", species=["fox"])
    assert_array_equal(y.values.ravel(), [1, 0])


def test_an_oversized_array_is_refused():
    rows = pd.DataFrame({"site": range(30_000), "visit": np.arange(30_000) // 4, "fox": 0})
    with pytest.raises(
        ValueError, match=r"225,000,000 cells.*Does 'visit' count the visits.*time="
    ):
        read_detections(rows, site="site", visit="visit", species=["fox"])


@settings(max_examples=30, derandomize=True, deadline=None, database=None)
@given(
    st.lists(
        st.tuples(
            st.sampled_from("ABC"),
            st.integers(1, 3),
            st.integers(9, 11),
            st.sampled_from([0, 1, 4, None]),
        ),
        min_size=1,
        max_size=25,
    )
)
def test_each_cell_is_the_maximum_of_its_rows(rows):
    frame = pd.DataFrame(rows, columns=["site", "season", "visit", "fox"])
    y = read_detections(
        frame, site="site", season="season", visit="visit", species=["fox"], seasons=[1, 2, 3]
    )
    expected = {}
    for *key, count in rows:
        if count is not None:
            expected[*key, "fox"] = max(expected.get((*key, "fox"), 0), min(count, 1))
    assert y.to_series().dropna().to_dict() == expected


def test_chicago(shared):
    path, species = shared / "data/fidino_sp_data.csv", ["Coyote", "Opossum", "Raccoon"]
    y = read_detections(path, site="StationID", season="Season", visit="Week", species=species)
    with path.open() as file:
        rows = list(csv.DictReader(file))
    for name in species:
        weeks = {(r["StationID"], r["SeasonWeek"], r[name]) for r in rows}
        assert y.sel(species=name).sum() == sum(cell == "1" for *_, cell in weeks)
        assert y.sel(species=name).count() == len({(s, w) for s, w, cell in weeks if cell != "NA"})
    assert y.shape == (123, 13, 4, 3)
    assert list(y["season"].values) == list(dict.fromkeys(row["Season"] for row in rows))

    path = shared / "data/fidino_covariate_data.csv"
    np.testing.assert_allclose(read_sites(path, site="StationID"), pd.read_csv(path, index_col=0))


def test_ids_are_numbered_within_each_site():
    y = read("site,visit,fox|A,S10,1|B,S11,1|A,S9,0|A,S9,0")
    assert_array_equal(y[..., 0], [[0, 1], [1, nan]])
    assert y["visit_id"].fillna("").values.tolist() == [["S9", "S10"], ["S11", ""]]
    assert read("site,visit,fox|A,1,1|B,2,1").sizes["visit"] == 2  # these are rounds


EBIRD = (
    "site,visit,fox,LAST EDITED DATE,OBSERVATION DATE,TIME OBSERVATIONS STARTED|"
    "A,S1,1,2020-01-01,2019-06-02,18:00:00|A,S2,0,2020-01-02,2019-06-02,06:00:00|"
    "A,S3,0,2020-01-03,2019-06-01,|B,S4,0,2020-01-04,2019-06-01,07:00:00"
)


@pytest.mark.parametrize("time", [None, ("OBSERVATION DATE", "time observations started")])
def test_ids_go_in_time_order(time):
    y = read(EBIRD, time=time)
    assert y["visit_id"].values[0].tolist() == ["S3", "S2", "S1"]
    assert y["date"].values[0, :2].tolist() == ["2019-06-01", "2019-06-02 06:00:00"]
    assert_array_equal(y[0, :, 0], [0, 0, 1])


def test_doubts_about_the_time_of_a_visit_are_reported():
    with pytest.warns(DataWarning, match="could each give the time.*time="):
        read(EBIRD.replace("LAST EDITED", "OTHER"))
    with pytest.warns(DataWarning, match="'45426' in column 'date' .* is not a date"):
        read("site,visit,fox,date|A,S1,1,45426|A,S2,1,45425|B,S3,0,45426")
    with pytest.warns(DataWarning, match="No date in column 'OBSERVATION DATE', row 4"):
        y = read(EBIRD.replace("2019-06-01,|", ",|"))
    assert y["visit_id"].values[0].tolist() == ["S2", "S1", "S3"]


@given(
    st.lists(st.tuples(st.sampled_from("ABC"), st.integers(1, 2), st.booleans()), min_size=1),
    st.randoms(),
)
def test_ids_read_like_their_dates(visits, random):
    rows = pd.DataFrame(visits, columns=["site", "year", "fox"])
    rows["id"] = random.sample(range(1000, 9999), len(rows))
    rows["when"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(range(len(rows)), "h")
    rows = rows.sample(frac=1, random_state=0)
    common = {"site": "site", "season": "year", "species": ["fox"]}
    by_id = read_detections(rows, visit="id", time="when", **common)
    xr.testing.assert_identical(
        by_id.drop_vars("visit_id"), read_detections(rows, visit="when", **common)
    )
    assert sorted(by_id["visit_id"].to_series().dropna()) == sorted(map(str, rows["id"]))


def test_ids_with_a_table_of_surveys():
    surveys = table("site,visit,date|A,901,2020-05-02|A,902,2020-05-01|B,903,2020-05-01")
    y = read("site,visit,sp|A,901,fox", species="sp", surveys=surveys)
    assert_array_equal(y[..., 0], [[0, 1], [0, nan]])


@pytest.mark.parametrize("prefix", ["", "row-x"])
def test_an_id_as_the_season_is_blamed(prefix):
    rows = pd.DataFrame({"site": np.arange(600) // 3, "v": 1, "fox": 1})
    rows["id"] = [f"{prefix}{n}" for n in range(600)]
    with pytest.raises(ValueError, match=r"Column 'id' .* 600 seasons .* looks like an id"):
        read_detections(rows, site="site", visit="v", season="id", species=["fox"])


def test_all_lookalikes_are_reported_at_once():
    text = "site,visit,sp,n|" + "|".join(f"P{n},1,fox,0|p-{n},1,Fox,1" for n in range(15))
    with pytest.raises(ValueError, match="looks like") as caught:
        read(text, species="sp", value="n")
    same = ast.literal_eval(re.search(r"aliases=(\{.*?\})", str(caught.value))[1])
    assert len(same) == 16
    assert read(text, species="sp", value="n", aliases=same).shape == (15, 1, 1)


def test_scores_with_a_threshold():
    text, options = (
        "site,visit,sp,p|A,1,fox,0.5|A,2,fox,0.4|A,2,owl,0.3",
        {"species": "sp", "value": "p"},
    )
    surveys = table("site,visit|A,1|A,2|A,3")
    y = read(text, threshold={"fox": 0.5, "owl": 0.2}, surveys=surveys, **options)
    assert_array_equal(y[0], [[1, 0], [0, 1], [0, 0]])
    assert_array_equal(read("site,visit,fox|A,1,.9|A,2,.1|A,3,", threshold=0.5)[0].T, [[1, 0, nan]])
    with pytest.raises(ValueError, match="surveys="):
        read(text, threshold=0.5, **options)


def test_sites_without_names_count_from_one_as_histories_do():
    X = read_sites(table("Plots, 2020||elev,trail,cover|0.1,1,a|0.9,0,b|0.2,1,c"), site=False)
    _, y = read_histories(table("0,0|1,1|0,0"))
    assert X["elev"].to_dict() == {1: 0.1, 2: 0.9, 3: 0.2}
    assert y.sel(site=X.query("trail == 0").index).values.ravel().tolist() == [1, 1]
    gap = read_sites(table("elev,trail|1,1|,0|3,1"), site=False, columns=["elev"])
    assert_array_equal(gap, [[1], [nan], [3]])
    assert_array_equal(read_sites(pd.DataFrame({"elev": [1, nan, 3]}), site=False), gap)
    with pytest.warns(DataWarning, match="Row 3 .* does not count as a site"):
        read_sites(table("elev|1||3"), site=False)
    with pytest.warns(DataWarning, match="Column 1 .* has no name"):
        assert_array_equal(read_sites(table('"","elev"|"1",1|"2",NA|"3",3'), site=False), gap)
    with pytest.raises(ValueError, match="Add a row of headings"):
        read_sites(table("0.1,1|0.9,0"), site=False)


def test_categories_keep_their_order():
    rows = pd.DataFrame({"site": ["A", "B"], "visit": 1, "fox": 0})
    rows["cover"] = pd.Categorical(["dense", "open"], ["open", "dense"])
    assert read_sites(rows, site="site")["cover"].dtype == rows["cover"].dtype
    assert list(read_sites(rows, site="site")["cover"].cat.categories) == ["open", "dense"]
    y = read_detections(rows, site="site", visit="visit", species=["fox"], covariates=["cover"])
    assert y["cover"].attrs == {"levels": ["open", "dense"]}
