import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy import nan
from numpy.testing import assert_array_equal

from pymc_cooccur.exceptions import DataWarning
from pymc_cooccur.io import read_histories, read_presence

FOX, HARE = [[0, 1, nan], [1, 0, 0]], [[1, 1, nan], [0, 0, 1]]
BOTH = np.stack([FOX, HARE], axis=-1)


def table(text):
    return io.StringIO(text.replace("|", "\n") + "\n")


@pytest.mark.parametrize(
    ("text", "options", "sites"),
    [
        ("0,3,-|1,0,0", {}, [1, 2]),
        ("0 1 .|1 0 0", {}, [1, 2]),
        ("0,1|1,0,0", {}, [1, 2]),
        ("F,T,NA|T,F,F", {}, [1, 2]),
        ("Fox survey||0,1,,,|1,0,0,,", {}, [1, 2]),
        ("v1;v2;v3|0;1;NA|1;0;0", {}, [1, 2]),
        ("A,0,1,NA|B,1,0,0", {}, ["A", "B"]),
        ("Fox survey||A,0,1,NA|B,1,0,0", {}, ["A", "B"]),
        ("Title|Year,2020||Site,first,second,third,,|A,0,1,,,||B,1,0,0,,", {}, ["A", "B"]),
        ('"","o1","o2","o3"|"1",0,1,NA|"2",1,0,0', {}, [1, 2]),
        ("site,1,2,3|007,0,1,|008,1,0,0", {}, ["007", "008"]),
        ("site,May 1,May 20,Jun 3|A,0,1,|B,1,0,0", {}, ["A", "B"]),
        ("1,2,3|0,1,|1,0,0", {"header": True}, [1, 2]),
        ("11,0,1,|12,1,0,0", {"site": 0}, [11, 12]),
        ("0,1,|7,0,0", {"site": False}, [1, 2]),
        ("v1,v2,v3,Trap|0,1,,A|1,0,0,B", {"site": "trap"}, ["A", "B"]),
        ("site,ch|A,01-|B,100", {}, ["A", "B"]),
        ("Fox,spring,2020||site,y1,y2,y3|A,0,1,|B,1,0,0", {}, ["A", "B"]),
        ("v3,v1,v2|-,0,1|0,1,0", {}, [1, 2]),
    ],
)
def test_one_species(text, options, sites):
    X, y = read_histories(table(text), species="fox", **options)
    assert_array_equal(y.sel(species="fox"), FOX)
    assert y["site"].values.tolist() == X.index.tolist() == sites
    assert (X.shape[1], X.index.name) == (0, "site")


@pytest.mark.parametrize(
    "text",
    [
        "0,1,-,1,1,-|1,0,0,0,0,1",
        "site,y1,y2,y3,y4,y5,y6|A,0,1,-,1,1,-|B,1,0,0,0,0,1",
        "site,Hare.1,Hare.2,Hare.3,,Fox.1,Fox.2,Fox.3|A,1,1,-,,0,1,-|B,0,0,1,,1,0,0",
        "site,fox1,hare1,fox2,hare2,fox3,hare3|A,0,1,1,1,-,-|B,1,0,0,0,0,1",
        "site,fox1,fox2,fox3,hare3,hare1,hare2|A,0,1,-,-,1,1|B,1,0,0,1,0,0",
        ",hare,,,fox,,|site,1,2,3,1,2,3|A,1,1,-,0,1,-|B,0,0,1,1,0,0",
        "site,hare,,,fox,,|,v1,v2,v3,v1,v2,v3|A,1,1,-,0,1,-|B,0,0,1,1,0,0",
        "site,hare,,,fox,,|,1,2,3,1,2,3|A,1,1,-,0,1,-|B,0,0,1,1,0,0",
        "site,hare,,,fox,,|A,1,1,-,0,1,-|B,0,0,1,1,0,0",
        "site,hare,,,,fox,,|A,1,1,-,,0,1,-|B,0,0,1,,1,0,0",
        "site,hare,,,,fox,,|A,1,1,-,A,0,1,-|B,0,0,1,B,1,0,0",
        "site,hare,,,site,fox,,|A,1,1,-,B,1,0,0|B,0,0,1,A,0,1,-",
        "hare,,,,fox,,,|A,1,1,-,A,0,1,-|B,0,0,1,B,1,0,0",
        "hare,,,,,fox,,,|site,1,2,3,,site,1,2,3|A,1,1,-,,A,0,1,-|B,0,0,1,,B,1,0,0",
        ",hare,,,,fox,,|plot,v1,v2,v3,plot,v1,v2,v3|7,1,1,-,7,0,1,-|8,0,0,1,8,1,0,0",
        "site,hare1,hare2,hare3,site.1,fox1,fox2,fox3|A,1,1,-,A,0,1,-|B,0,0,1,B,1,0,0",
    ],
)
def test_species_side_by_side(text):
    X, y = read_histories(table(text), species=["fox", "hare"])
    assert_array_equal(y, BOTH)
    assert list(X) == []


def test_one_name_inside_another():
    X, y = read_histories(
        table("site,gray fox 1,fox 1,foxglove|A,1,0,5"), species=["fox", "gray fox"]
    )
    assert_array_equal(y, [[[0, 1]]])
    assert list(X) == ["foxglove"]


def test_files_sheets_and_frames_are_joined_by_site(tmp_path):
    frames = {
        "fox": pd.DataFrame(FOX, index=["A", "B"]).add_prefix("v"),
        "hare": pd.DataFrame(HARE, index=["A", "B"]).add_prefix("v")[::-1],
    }
    with pd.ExcelWriter(tmp_path / "all.xlsx") as book:
        for name, frame in frames.items():
            frame.to_excel(book, sheet_name=name)
            frame.to_csv(tmp_path / f"{name}.csv")
    for source in [frames, tmp_path / "all.xlsx", [tmp_path / "fox.csv", tmp_path / "hare.csv"]]:
        _, y = read_histories(source)
        assert_array_equal(y, BOTH)
        assert y["species"].values.tolist() == ["fox", "hare"]
    assert_array_equal(read_histories(tmp_path / "all.xlsx", species="Hare")[1][..., 0], HARE[::-1])
    with pytest.raises(ValueError, match="No sheet is called 'wolf'"):
        read_histories(tmp_path / "all.xlsx", species=["wolf"])


def test_site_names_and_remarks_are_found_in_any_column():
    X, y = read_histories(table("v1,v2,v3,notes,Station|0,1,-,wet,A|1,0,0,,B"))
    assert_array_equal(y[..., 0], FOX)
    assert X.loc["A", "notes"] == "wet"


def test_seasons_and_covariates():
    text = "id,elev,y1,y2,y3,obs1,obs2,obs3,fire1,fire2|A,5,0,1,-,a,b,-,0,1|B,6,1,0,0,b,b,a,1,1"
    with pytest.warns(DataWarning, match="No surveys for season '2011'"):
        X, y = read_histories(
            table(text), visits="y", covariates=["obs", "fire"], seasons={2010: 2, 2012: 1}
        )
    assert X.to_dict() == {"elev": {"A": 5, "B": 6}}
    assert_array_equal(y[1, ..., 0], [[1, 0], [nan, nan], [0, nan]])
    assert y["obs"].sel(site="B", season=2012, visit=1) == "a"
    assert_array_equal(y["fire"], [[0, nan, 1], [1, nan, 1]])


def test_an_empty_row_among_unnamed_sites_is_reported():
    with pytest.warns(DataWarning, match="Row 2 .* does not count as a site"):
        assert_array_equal(read_histories(table("0,1,-|,,|1,0,0"))[1][..., 0], FOX)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("1,2,3|0,1,0|0,0,0", {}, "header=True or header=False"),
        ("11,0,1|12,1,0", {}, "site=0 for names, or site=False"),
        ("-,-,x|1,0,0", {}, "'x' in column '3', row 1"),
        ("0,x|1,0", {}, "'x' in column '2', row 1"),
        ("0,x,1|1,0,0", {}, "'x' in column '2', row 1"),
        ("site,elev,y1,y2|A,500,0,1", {}, "several kinds: 'elev', 'y'"),
        ("site,fox1,hare1|A,0,1", {"species": ["fox", "hair"]}, "names 'hair'"),
        ("0,1,0", {"species": ["fox", "hare"]}, "3 columns .* 2 species"),
        ("0,1,0", {"seasons": 2}, "3 visits do not divide"),
        ("site,y1|A,1", {"visits": "det"}, "no columns 'det'"),
        ("site,y1|A,1", {"site": "plot"}, "no column 'plot'"),
        ("site,y1,y2,y3,t1,t2|A,1,0,0,5,6", {"covariates": ["t"]}, "'t' has 2 columns"),
        ("site,ch|A,101|B,11", {}, "leading zeros"),
        ("site,y1,y2|A,0,1|B,1,1,1", {}, "No heading is above column '4', row 3"),
        (["A,0,1|B,0,0", "A,0,1|C,0,0"], {}, "Site 'B', 'C' is in only one"),
        (["A1,0,1", "A-1,0,1"], {}, "aliases="),
        (["A,0,1", "0,1"], {}, "Only one .* names its sites"),
        (["0,1|0,0", "0,1"], {}, "2 and 1 sites"),
        (["0,1", "0,1,1"], {}, "differ in their number of visits"),
    ],
)
def test_errors(source, options, message):
    source = (
        table(source)
        if isinstance(source, str)
        else dict(zip("ab", map(table, source), strict=True))
    )
    with pytest.raises(ValueError, match=message):
        read_histories(source, **options)


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(
    arrays(
        float,
        st.tuples(st.integers(1, 4), st.integers(2, 4)),
        elements=st.sampled_from([0, 1, nan]),
    ),
    st.booleans(),
    st.booleans(),
    st.sampled_from(["NA", "-", "."]),
)
def test_any_history_survives_a_file_or_a_frame(values, header, index, missing):
    frame = pd.DataFrame(values).add_prefix("v").add_prefix("S", axis=0)
    text = frame.to_csv(header=header, index=index, na_rep=missing)
    for source in [io.StringIO(text), frame, pd.DataFrame(values)]:
        assert_array_equal(read_histories(source)[1][..., 0], values)


BLOCKS = [
    "Site,Hare 2014,,,Hare 2015,,Cat 2015,Cat 2014,,|A,0,1,0,1,A,0,1,1,0|B,0,0,1,1,B,1,0,0,0",
    ",Hare 2014,,,Hare 2015,,Cat 2014,,,Cat 2015|Site,1,2,3,1,Site,1,2,3,1|"
    "A,0,1,0,1,A,1,1,0,0|B,0,0,1,1,B,0,0,0,1",
    ",Hare,,,,Cat,,,|,2014,,,2015,2014,,,2015|Site,1,2,3,1,1,2,3,1|"
    "A,0,1,0,1,1,1,0,0|B,0,0,1,1,0,0,0,1",
]


@pytest.mark.parametrize("text", BLOCKS)
@pytest.mark.parametrize("site", [None, "Site"])
def test_merged_headings_over_seasons(text, site):
    X, y = read_histories(table(text), species=["Hare", "Cat"], seasons=[2014, 2015], site=site)
    assert_array_equal(
        y.sel(site="A").T, [[[0, 1], [1, nan], [0, nan]], [[1, 0], [1, nan], [0, nan]]]
    )
    assert list(X) == []
    for visits in ["Cat 2014", ["Cat 2014"]]:
        with pytest.warns(DataWarning, match="left out of X"):
            _, y = read_histories(table(text), species="Cat", visits=visits, site=site)
        assert_array_equal(y[..., 0], [[1, 1, 0], [0, 0, 0]])
    with pytest.warns(DataWarning, match=r"seasons=\[2014, 2015\]"):
        read_histories(table(text), species=["Hare", "Cat"])


@pytest.mark.parametrize(
    ("text", "species"),
    [
        ("Site,2014,,,2015|A,0,1,0,1|B,0,0,1,1", ["Hare"]),
        ("Site,Hare spring,,,Hare fall,Cat fall,Cat spring,,|A,0,1,0,1,1,0,1,0", ["Hare", "Cat"]),
        ("Site,y1.1,y1.2,y1.3,y2.1|A,0,1,0,1", ["Hare"]),
        ("Site,Hare,,,,,Cat,,,|101,0,1,0,1,101,0,1,0,1", ["Hare", "Cat"]),
    ],
)
def test_other_blocks(text, species):
    seasons = {1: 3, 2: 1} if "101" in text else 2
    _, y = read_histories(table(text), species=species, seasons=seasons)
    assert_array_equal(y[0].transpose("species", ...), [[[0, 1, 0], [1, nan, nan]]] * len(species))


def test_blocks_that_disagree():
    with pytest.raises(ValueError, match="has 'Z' in row 3 of the file beside 'B'"):
        read_histories(
            table("site,fox,,site,hare,|A,0,1,A,1,1|B,0,0,Z,1,0"), species=["fox", "hare"]
        )
    with pytest.raises(ValueError, match=r"\{'2014': 2\} for 'fox' but \{'2015': 2\}"):
        read_histories(table("site,fox 2014,,hare 2015,|A,0,1,1,1"), species=["fox", "hare"])


@pytest.mark.parametrize(
    "text",
    [
        "site,elev,fox_1,fox_2,cat_1,cat_2|A,5,0,1,0,0|B,6,1,1,3,NA",
        "site,elev,fox_May,cat_May,fox_June,cat_June|A,5,0,0,1,0|B,6,1,1,1,0",
        "site,elev,fox 1,fox 2,gray fox 1,gray fox 2|A,5,0,1,0,0|B,6,1,1,1,0",
        "site,elev,fox1,fox2,cat1,cat2,cat3|A,5,0,1,0,0,0|B,6,1,1,1,0,1",
        "site,elev,fox,,cat,,owl,|A,5,0,1,0,0,1,1|B,6,1,1,1,0,0,0",
        "site,elev,fox,cat|A,5,01,00|B,6,11,1-",
    ],
)
def test_unchosen_species_stay_out_of_x(text):
    with pytest.warns(DataWarning, match="(cat|gray fox).* are left out of X"):
        X, y = read_histories(table(text), species="fox")
    assert list(X) == ["elev"]
    assert_array_equal(y[..., 0], [[0, 1], [1, 1]])
    assert list(read_histories(table(text), species="fox", site_covariates=[])[0]) == []


def test_numbered_site_covariates_are_kept():
    text = "site,pc1,pc2,fox1,fox2|A,0.5,-1,0,1"
    with pytest.warns(DataWarning, match="'pc1', 'pc2' .* kept in X"):
        assert list(read_histories(table(text), species="fox")[0]) == ["pc1", "pc2"]
    assert list(read_histories(table(text), species="fox", site_covariates=["pc2"])[0]) == ["pc2"]


def test_crossbill(shared):
    rdata = pytest.importorskip("rdata")
    path = shared / "data/crossbill.rda"
    raw = rdata.read_rda(path)["crossbill"]
    X, y = read_histories(
        path, site="id", visits="det", covariates=["date"], seasons=range(1999, 2008)
    )
    assert (y.shape, y.isnull().sum(), list(X)) == (
        (267, 9, 3, 1),
        536,
        ["ele", "forest", "surveys"],
    )
    assert y.sum() == raw.filter(like="det").sum().sum()
    assert y["date"].sel(season=2003, visit=2).sum() == raw["date032"].sum()


PAO = (
    "4\t3|0\t1\t-\t|1\t0\t0\t|1\t1\t-\t|0\t0\t1\t|1|elev|0.5|2|0.5|2|"
    "1|wind|1\t2\t-|3\t4\t5|1\t2\t-|3\t4\t5|3|Title|A|B|A2|B2|1-1|1-2|1-3"
)


def pao(text=PAO, species=("fox", "hare"), **options):
    return read_presence(table(text), species=species, **options)


@pytest.mark.parametrize(
    "text",
    [
        PAO,
        PAO.replace("\t", " "),
        PAO.replace("|", "\r\n"),
        PAO.replace("Title", ""),
        PAO.replace("\t|", "\t1|"),
        PAO.replace("|", "\t\t|"),
    ],
)
def test_presence(text):
    X, y = pao(text)
    assert_array_equal(y, BOTH)
    assert X.to_dict() == {"elev": {"A": 0.5, "B": 2}}
    assert_array_equal(y["wind"], [[1, 2, nan], [3, 4, 5]])


def test_presence_seasons():
    _, y = pao(PAO.replace("|3|Title", "|2,1;1|Title"), seasons=[2020, 2021])
    assert_array_equal(y.sel(site="B", species="hare", season=[2020, 2021]), [[0, 0], [1, nan]])
    with pytest.warns(DataWarning, match="3 seasons of one survey each.*seasons=1"):
        assert pao(PAO.replace("|3|Title", "|1|Title"))[1].shape == (2, 3, 1, 2)
    assert_array_equal(pao(PAO.replace("|3|Title", "|1|Title"), seasons=1)[1][:, 0], BOTH)


def test_presence_with_species_coded_in_one_cell():
    text = "2\t3|2\t3\t-|1\t0\t2"
    assert_array_equal(pao(text, stacked=False)[1], BOTH)
    with pytest.warns(DataWarning, match="stacked=False"):
        pao(text)
    with pytest.raises(ValueError, match="holds 3"):
        pao(text, species="fox", stacked=False)


def test_presence_covariates_that_differ_between_species():
    with pytest.warns(DataWarning, match="'elev' differs"):
        X, _ = pao(PAO.replace("0.5|2|0.5", "0.5|2|9"))
    assert X.loc["A"].to_dict() == {"elev_fox": 0.5, "elev_hare": 9}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("site,y1|A,1", "Line 1 .* numbers of sites and surveys"),
        ("3\t1|0|1|0", "3 rows .* 2 species"),
        ("4\t2|0\t1|0\t1", "ends early"),
        ("2\t2|0\t1|0", "Line 3 .* 1 values for 2 surveys"),
        ("2\t2|0\t1\t17|0\t1\t3", "frequencies"),
        ("2\t2|0\t1|x\t1", "'x' .* row 3"),
        (PAO.replace("|3|Title", "|2|Title"), "divide 3 surveys into seasons"),
        (PAO.replace("|1|elev", "|3|elev"), r"Line 6 .* 3 site covariates, .* holds 1 \('elev'\)"),
        (PAO.replace("|1|elev", "|0|elev"), "0 site covariates, but the file holds more"),
        (PAO.replace("|1|wind", "|2|wind"), "2 survey covariates, but the file holds 1"),
        (PAO.replace("|1|wind", "|0|wind"), "0 survey covariates, but the file holds more"),
        ("2\t1|0|1|2|slope|0.5|0.7", "2 site covariates, but the file holds 1"),
    ],
)
def test_presence_errors(text, message):
    with pytest.raises(ValueError, match=message):
        pao(text)


def test_salamanders(shared):
    path = shared / "field_files/presence/salamandercooccurrence.pao"
    X, y = read_presence(path, species=["glutinosus", "jordani"])
    lines = path.read_text().splitlines()
    for at, block in enumerate(["".join(lines[1:89]), "".join(lines[89:177])]):
        assert (y[..., at].sum(), y[..., at].isnull().sum()) == (block.count("1"), block.count("-"))
    assert y.shape == (88, 5, 2)
    assert X["Elevation(m)"].tolist() == [float(line) for line in lines[179:267]]
    assert X.index[-1] == "site 88"
