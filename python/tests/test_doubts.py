"""Severities, and the package's own advice."""

import pickle
import warnings

import masccd_cov as mc
import pytest
from astropy.io import fits


def rated(doubts):
    return [(doubt["kind"], doubt["severity"]) for doubt in doubts]


def test_only_a_suspect_doubt_stops_those_who_gate_on_it(pixels, sensor):
    glitched = pixels.copy()
    glitched[1, 50, 200] += 100_000
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("error", mc.SuspectWarning)
        handled = mc.estimate(glitched, sensor=sensor)
        with pytest.raises(mc.SuspectWarning, match=r'\(correction="auto"\)$'):
            mc.estimate(glitched, sensor=sensor, correction="none")
    assert [warning.category for warning in caught] == [mc.DoubtWarning]
    assert rated(handled.diagnostics.doubts) == [("outliers_removed", "handled")]
    assert handled.sound and handled.to_dict()["sound"] and "\nhandled: " in str(handled)
    assert pickle.loads(pickle.dumps(handled)).sound


@pytest.mark.parametrize(
    ("wrong", "advice"),
    [({"invert": [2]}, "(invert=[2])"), ({"spacing": 7}, "(spacing=9, stages=[2, 4, 1, 3])")],
)
def test_the_advice_names_keywords_and_no_flag(pixels, sensor, wrong, advice):
    with pytest.warns(mc.SuspectWarning):
        result = mc.estimate(pixels, sensor=sensor, **wrong)
    assert result.warnings[0].endswith(advice) and "--" not in str(result)
    assert not result.sound


@pytest.mark.filterwarnings("ignore::masccd_cov.DoubtWarning")
def test_a_doubt_about_the_file_counts_in_every_result(darks, sensor):
    header = fits.Header([("CCDSUM", 2)])
    frame = fits.HDUList([fits.PrimaryHDU(header=header), *map(fits.ImageHDU, darks[0])])
    combined = mc.combine([frame, darks[1]], sensor=sensor)
    for result in (
        mc.estimate(frame, sensor=sensor),
        mc.mean_charge(frame, sensor=sensor, columns="5:105"),
        mc.stack(frame, sensor=sensor),
        mc.calibrate([frame]),
        combined,
        combined.each_frame[0],
    ):
        doubts = getattr(result, "diagnostics", result).doubts
        assert rated(doubts) == [("binned", "suspect")] and not result.sound, result
        assert len(result.warnings) == 1
    assert combined.each_frame[1].sound


def test_frames_that_are_left_out_leave_the_rest_sound(files, tmp_path):
    with pytest.warns(mc.DoubtWarning):
        result = mc.combine([files[0], tmp_path / "gone.fits", files[1], files[0]])
    expected = [("frame_left_out", "handled"), ("repeated_frame", "handled")]
    assert rated(result.diagnostics.doubts) == expected and result.sound
