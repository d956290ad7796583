import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy import nan
from numpy.testing import assert_array_equal

from pymc_cooccur.exceptions import DataWarning
from pymc_cooccur.io import read_classifier

RECORDINGS = (
    "site,file,start,duration|A,a2.wav,2024-05-03 05:00,600|A,a1.wav,2024-05-01 05:00,300|"
    "B,b1.wav,2024-05-01 05:00,600"
)
SCORES = "file,species,score|a1.wav,owl,0.8|a2.wav,owl,0.4|a2.wav,wren,0.5"


def table(text):
    return io.StringIO(text.replace("|", "\n"))


def read(scores=SCORES, recordings=RECORDINGS, threshold=0.5, **options):
    return read_classifier(table(scores), table(recordings), threshold=threshold, **options)[1]


def test_each_recording_is_a_visit():
    y = read()
    assert_array_equal(y, [[[1, 0], [0, 1]], [[0, 0], [nan, nan]]])
    assert_array_equal(y["effort"], [[5, 10], [10, 0]])
    assert y["visit_id"].values[0].tolist() == ["a1.wav", "a2.wav"]
    assert y["date"].values[0, 1] == "2024-05-03 05:00:00"


def test_days_as_visits():
    y = read(occasion=1)
    assert_array_equal(y[0].T, [[1, nan, 0], [0, nan, 1]])
    assert_array_equal(read(occasion=7)["effort"], [[15], [10]])
    undated = RECORDINGS.replace(" 05:00", "").replace("05-03", "05-01")
    assert_array_equal(read(recordings=undated, occasion=1)["effort"], [[15], [10]])


def test_a_threshold_for_each_species():
    assert_array_equal(read(threshold={"wren": 0.6, "owl": 0.4})[0], [[0, 1], [0, 1]])
    with pytest.warns(DataWarning, match="'wren' have no threshold"):
        assert list(read(threshold=pd.Series({"owl": 0.4}))["species"]) == ["owl"]
    with pytest.warns(DataWarning, match="'rail' have no score"):
        assert read(keep=["owl", "rail"]).sel(species="rail").max() == 0


def test_lengths_from_an_end_a_number_or_nothing():
    files = "site,file|A,a1_20240501_050000.wav|A,a2_20240501_060000.wav"
    scores = "file,species,score|a2_20240501_060000.WAV,owl,0.9"
    assert_array_equal(read(scores, files, duration=90)["effort"], [[1.5, 1.5]])
    assert_array_equal(read(scores, files, occasion=1)["effort"], [[2]])
    ends = "plot,file,date,time,end|A,a1.wav,2024-05-01,05:00,2024-05-01 05:20"
    assert read("file,species,score|a1,owl,1", ends)["effort"].item() == 20
    night = "plot,file,date,start,end|A,a1.wav,2024-05-01,23:50,00:20"
    assert read("file,species,score|a1,owl,1", night)["effort"].item() == 30


def test_a_long_recording_spans_days():
    scores = "File,Start (s),Common name,Confidence|a.wav,3700.0,owl,0.9"
    y = read(scores, "site,file,start,duration|A,a.wav,2024-05-01 23:00,7200", occasion=1)
    assert_array_equal(y.values.ravel(), [0, 1])
    assert_array_equal(y["effort"], [[60, 60]])


def test_scores_by_site_and_time():
    scores = "cam,when,label,p|A,2024-05-02 10:00,fox,0.9|A,2024-05-01 10:00,fox,0.1"
    options = {"site": "cam", "time": "when", "score": "p", "occasion": 1}
    outages = table("cam,from,to|A,2024-05-03,2024-05-03")
    y = read(scores, "cam,start,end|A,2024-05-01,2024-05-04", outages=outages, **options)
    assert_array_equal(y.values.ravel(), [0, 1, nan, 0])
    scores = "site,file,date,time,species,score|A,img.jpg,2024-05-01,05:00:30,fox,0.9"
    made = "site,start,duration|A,2024-05-01 05:00,60|A,2024-05-01 06:00,60"
    assert_array_equal(read(scores, made).values.ravel(), [1, 0])
    with pytest.raises(ValueError, match="no time by which to find its recording"):
        read("site,date,species,score|A,2024-05-01,fox,0.9", made)


BIRDNET = {
    "results.csv": (
        "Start (s),End (s),Scientific name,Common name,Confidence,File",
        "3.0,6.0,Strix aluco,Tawny Owl,0.9000,D:\\audio\\{site}\\{name}.WAV",
    ),
    "results.old.csv": (
        "Start (s),End (s),Scientific name,Common name,Confidence",
        "3.0,6.0,Strix aluco,Tawny Owl,0.9000",
    ),
    "selection.table.txt": (
        "Selection\tView\tBegin Time (s)\tCommon Name\tSpecies Code\tConfidence\tBegin Path\t"
        "File Offset (s)",
        "1\tSpectrogram 1\t3.0\tTawny Owl\ttawowl1\t0.9000\t/audio/{site}/{name}.WAV\t3.0",
    ),
    "results.r.csv": (
        "filepath,start,end,scientific_name,common_name,confidence,lat,lon",
        "{site}/{name}.WAV,3.0,6.0,Strix aluco,Tawny Owl,0.9000,-1,-1",
    ),
    "results.kaleidoscope.csv": (
        "INDIR,FOLDER,IN FILE,OFFSET,DURATION,scientific_name,common_name,confidence",
        "/audio,{site},{name}.WAV,3.0,3.0,Strix aluco,Tawny Owl,0.9000",
    ),
    "results.txt": ("", "3.0\t6.0\tStrix aluco, Tawny Owl\t0.9000"),
}


@pytest.mark.parametrize("suffix", BIRDNET)
@pytest.mark.parametrize("path", ["{name}.wav", "{site}/{name}.wav"])
def test_birdnet_folders_in_which_sites_share_file_names(tmp_path, suffix, path):
    header, row = BIRDNET[suffix]
    recordings = ["site,file"]
    for site in ["north", "south"]:
        (tmp_path / site).mkdir()
        for name in ["20240501_050000", "20240502_050000"]:
            rows = [row.format(site=site, name=name)] * (site == "south" and "0502" in name)
            text = "\n".join(filter(None, [header, *rows]))
            (tmp_path / site / f"{name}.BirdNET.{suffix}").write_text(text)
            recordings.append(f"{site},{path.format(site=site, name=name)}")
    (tmp_path / "BirdNET_analysis_params.csv").write_text("Segment length\n3.0")
    made = table("|".join(recordings))
    _, y = read_classifier(tmp_path, made, threshold=0.5, duration=60)
    assert_array_equal(y.sel(species="Tawny Owl"), [[0, 0], [0, 1]])
    other = "tawowl1" if "table" in suffix else "Strix aluco"
    assert read_classifier(tmp_path, made, threshold={other: 0.5})[1].sel(species=other).sum() == 1

    (tmp_path / "north" / f"20240502_050000.BirdNET.{suffix}").unlink()
    with pytest.warns(DataWarning, match="1 recordings have no file of results.* row 3"):
        read_classifier(tmp_path, made, threshold=0.5)


def test_noise_is_left_out_by_name():
    with pytest.warns(DataWarning, match="'Engine', 'nocall' are not of wildlife"):
        assert read(f"{SCORES}|b1.wav,nocall,1.0|b1.wav,Engine,0.9").sizes["species"] == 2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"threshold": 50}, "no score .* is above 1"),
        ({"threshold": "0.5"}, "must be a number"),
        ({"threshold": {"owl": 0.5}, "keep": ["wren"]}, "no value for 'wren'"),
        ({"threshold": {"Owl": 0.5}}, "None of 'Owl' has a score"),
        ({"scores": f"{SCORES}|c.wav,owl,0.1"}, "'c.wav' in column 'file', row 5 .* is not in"),
        ({"scores": f"{SCORES}|B/a1.wav,owl,0.1"}, "'B/a1.wav' .* is not in"),
        ({"scores": f"{SCORES}|a1.wav,owl,high"}, "'high' in column 'score', row 5"),
        ({"scores": f"{SCORES}|a1.wav,owl,"}, "No score in column 'score', row 5"),
        ({"scores": "species,score|owl,1"}, "Nothing in the file ties its scores"),
        ({"recordings": f"{RECORDINGS}|B,a1.wav,2024-05-02,60"}, "fits several rows"),
        ({"recordings": f"{RECORDINGS}|B,b2.wav,2024-05-02,0"}, "row 5 .* must be above 0"),
        ({"recordings": "site,file|A,a1.wav|A,a2.wav"}, "no column 'start'.*start="),
        ({"align": "season"}, "Pass occasion="),
        ({"end": "start", "duration": 60}, "not both"),
    ],
)
def test_errors(changes, message):
    with pytest.raises(ValueError, match=message):
        read(**changes)


@given(
    st.lists(st.tuples(st.integers(0, 5), st.sampled_from("xy"), st.floats(0, 1)), min_size=1),
    st.floats(0, 1),
)
def test_a_visit_is_its_best_score(rows, threshold):
    recordings = pd.DataFrame({"site": list("AAABBB"), "file": range(6), "duration": 60})
    recordings["start"] = pd.date_range("2024-05-01", periods=6, freq="7h")
    scores = pd.DataFrame(rows, columns=["file", "species", "score"])
    _, y = read_classifier(scores, recordings, threshold=threshold)
    best = scores.pivot_table("score", "file", "species", "max").reindex(range(6))
    assert_array_equal(y, np.reshape(best.to_numpy() >= threshold, (2, 3, -1)))
