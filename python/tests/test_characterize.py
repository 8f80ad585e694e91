"""Folders, groups and datasheets."""

import dataclasses
import json
import pathlib
import pickle
import shutil
import sys
import time

import masccd_cov as mc
import pytest
from astropy.io import fits

pytestmark = pytest.mark.filterwarnings("ignore::masccd_cov.DoubtWarning")


def test_a_folder_gives_the_programs_datasheets_and_decision(scan, program):
    sheets = mc.characterize(scan, group_by="VH", min={"full_well": 25e3}, max={"serial_cti": 1e-4})
    assert [(one.setting, one.passes, one.best) for one in sheets] == [
        ({"VH": 1}, False, False),
        ({"VH": 2}, True, True),
        ({"VH": 3}, True, False),
    ]
    for volts, sheet in enumerate(sheets, start=1):
        well = sheet.full_well
        assert abs(well.value - 1e4 * (volts + 1)) < 5 * well.standard_error < 3000
    limits = ["--min", "full_well=25e3", "--max", "serial_cti=1e-4"]
    printed = program("characterize", scan, "--group-by", "VH", *limits)
    own = json.loads(json.dumps(dataclasses.asdict(sheets[-1])))
    for name in printed.keys() - {"format_version", "keyword", "value", "calibration", "notes"}:
        assert own[name] == printed[name], name
    assert own["calibration"]["gain"] == printed["calibration"]["gain"]
    assert pickle.loads(pickle.dumps(sheets)) == sheets
    assert "full_well >= 25000 fails" in str(sheets[0]) and "passed over 1 of 25" in str(sheets[0])
    row = sheets[1].to_dict()
    assert (list(row)[-1], row["stage_loss_3"]) == ("VH", sheets[1].stage_loss[2].value)


def test_groups_and_choices_are_those_of_the_program(scan, program, agree):
    groups = mc.combine([scan], calibrate=True, group_by="vh", where={"VH": (1, 3.0)})
    printed = program("estimate", scan, "--calibrate", "--group-by=vh", "--where=VH=1,3")
    assert [one.setting for one in groups] == [{"vh": 1}, {"vh": 3}]
    agree(groups[1], printed, rel=0)
    assert (vars(groups[1].noise), groups[1].gain_error) == (printed["noise"], 0)
    calibrations = mc.calibrate(scan, group_by=["VH"], where="IMAGETYP=flat")
    for volts, found in enumerate(calibrations, start=1):
        assert (found.setting, found.frames) == ({"VH": volts}, 4)
        assert abs(found.gain[0].value - 10 * (1 + volts / 20)) < 5 * found.gain[0].standard_error


def test_headers_in_memory_have_cards_too(scan):
    paths = sorted(scan.glob("[12]*.fits"))
    opened = [fits.HDUList.fromstring(path.read_bytes()) for path in paths]
    found, expected = (mc.characterize(one, where={"VH": 2})[0] for one in (opened, paths))
    assert found.dark_rate == expected.dark_rate and found.files[0] == "frame 9"


def test_a_cut_file_is_a_failure_and_a_test_frame_is_only_named(scan, tmp_path, pixels):
    night = shutil.copytree(scan, tmp_path / "night")
    (night / "cut.fits").write_bytes((night / "10.fits").read_bytes()[:20_000])
    header = fits.PrimaryHDU(header=fits.Header({"VH": 1}))
    fits.HDUList([header, *map(fits.ImageHDU, pixels[:, :20, :60])]).writeto(night / "test.fits")
    with pytest.warns(mc.DoubtWarning) as caught:
        (sheet,) = mc.characterize(night, where={"VH": 1})
    assert [failure.file for failure in sheet.failures] == [str(night / "cut.fits")]
    assert [str(one.message) for one in caught] == list(sheet.warnings)
    assert sheet.sound and any("test.fits is left out" in words for words in sheet.warnings)


@pytest.mark.parametrize(
    ("keywords", "error", "words"),
    [
        ({"min": {"well": 1}}, mc.SettingError, "is no figure"),
        ({"max": {"noise": float("nan")}}, mc.SettingError, "finite"),
        ({"max": 3}, mc.KindError, "dict"),
        ({"where": "VH"}, mc.SettingError, "KEY=VALUE"),
        ({"where": {"VH": 9}}, mc.FrameError, "none of the 24"),
        ({"group_by": []}, mc.KindError, "group_by"),
        ({"group_by": "VL"}, mc.DataError, "no card VL"),
        ({"files_per_readout": 5}, mc.SettingError, "does not divide"),
    ],
)
def test_a_wrong_call_names_its_cause(scan, keywords, error, words):
    with pytest.raises(error, match=words):
        mc.characterize(scan, **keywords)


@pytest.mark.skipif(sys.platform != "linux", reason="it counts the threads in /proc")
def test_an_interrupt_ends_the_campaign_and_its_threads(pixels, sensor):
    class Interrupting:
        def __array__(self, *_, **__):
            raise KeyboardInterrupt

    tasks = pathlib.Path("/proc/self/task")
    before = len(list(tasks.iterdir()))
    for _ in range(20):
        with pytest.raises(KeyboardInterrupt):
            mc.combine([pixels, Interrupting()], sensor=sensor)
    deadline = time.monotonic() + 30
    while len(list(tasks.iterdir())) > before + 4:
        assert time.monotonic() < deadline
        time.sleep(0.01)
