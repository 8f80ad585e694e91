"""Settings from the frames alone."""

import math
import pickle
import warnings

import masccd_cov as mc
import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData


def test_arrays_and_files_tell_the_sensor(darks, night, program):
    found = mc.calibrate(iter(darks))
    geometry = found.spacing, found.stages, found.prescan, found.active_columns
    assert geometry == (9, (2, 4, 1, 3), 5, 100)
    assert all(abs(gain.value - 10) < 4 * gain.standard_error < 2 for gain in found.gain)
    assert mc.calibrate(night[2:]) == found == pickle.loads(pickle.dumps(found))
    assert [vars(gain) for gain in found.gain] == program("calibrate", *night[2:])["gain"]
    assert "2,4,1,3" in str(found)
    assert mc.calibrate(darks, rows=":500").rows == 1500


def test_two_flats_are_read_together(simulate, sensor, program, tmp_path):
    flats = [simulate(seed, dark_current=1000) for seed in (1, 2)]
    found = mc.calibrate(flats)
    assert found.pairs_of_flats == 1
    assert abs(found.photon_transfer.value - 10) < 4 * found.photon_transfer.standard_error < 1
    for name, flat in zip("ab", flats, strict=True):
        mc.write_fits(tmp_path / f"{name}.fits", flat, sensor)
    assert program("calibrate", tmp_path)["photon_transfer"] == vars(found.photon_transfer)


def test_a_frame_that_fails_in_a_later_pass_leaves_no_trace(darks, pixels):
    # It is whole for its headers and the first pass.
    reads = [pixels, pixels, pixels[0]]

    class Fading:
        def __array__(self, *_, **__):
            return reads.pop(0)

    frames = [*darks, Fading()]
    with pytest.warns(mc.DoubtWarning, match="frame 4 is left out"):
        found = mc.calibrate(frames)
    assert (found.frames, found.gain) == (3, mc.calibrate(darks).gain)


def test_the_sensor_file_and_widen_give_what_calibrate_does(night, tmp_path, program, agree):
    calibration = mc.calibrate(night[2:], gain_unit="electrons-per-adu")
    calibration.save(path := tmp_path / "s.toml")
    with pytest.raises(mc.ExistingFileError):
        calibration.save(path)
    assert mc.Sensor.load(path) == calibration.sensor
    typed, found = mc.combine(night[2:], sensor=path), mc.combine(night[2:], calibrate=True)
    assert typed.gain_error is None and found.gain_error > 0 and "gains" in str(found)
    assert calibration.widen(typed) == found == calibration.widen(found)
    whole = math.hypot(typed.spurious_charge.standard_error, found.gain_error)
    assert found.spurious_charge.standard_error == pytest.approx(whole)
    agree(found, program("estimate", *night[2:], "--calibrate", "--combine"))
    alone = mc.estimate(night[2], calibrate=True)
    agree(alone, program("estimate", night[2], "--calibrate"))
    assert alone.calibration.frames == 1 and alone.sources["gain"]["source"] == "calibration"


def test_given_settings_are_kept_and_found_ones_arrange_the_frame(darks):
    frame = darks[0].copy()
    frame[1] *= -1
    with pytest.warns(mc.DoubtWarning) as caught:
        result = mc.estimate(frame, calibrate=True, prescan=8)
    assert any("prescan is given as 8" in text for text in result.warnings)
    assert [str(one.message) for one in caught] == list(result.warnings)
    assert result.sources["prescan"] == {"value": 8, "source": "given"}
    assert result.sources["invert"] == {"value": [2], "source": "calibration"}


def test_bad_frames_are_left_out_once(night):
    with pytest.warns(mc.DoubtWarning, match="left out") as caught:
        found = mc.calibrate(night)
    assert [one.file for one in found.failures] == [str(path) for path in night[:2]]
    assert found.gain == mc.calibrate(night[2:]).gain and len(caught) == 2
    with pytest.warns(mc.DoubtWarning, match="left out") as caught:
        combined = mc.combine(night, calibrate=True)
    assert (combined.frames, combined.failures, len(caught)) == (3, found.failures, 2)
    for frames in ([], night[1:2]):
        with pytest.raises(mc.DataError, match="no frame"):
            mc.calibrate(frames)
    with pytest.raises(mc.MissingFileError):
        mc.estimate(night[0].with_name("gone.fits"), calibrate=True)
    with pytest.raises(mc.KindError, match="list of frames"):
        mc.calibrate(night[0])


def test_what_is_open_gives_no_number(simulate, tmp_path):
    bias = simulate(dark_current=0)
    with pytest.warns(mc.DoubtWarning, match="do not tell"):
        found = mc.calibrate([bias])
    assert found.settings.spacing == 9 and found.prescan is None
    assert "prescan" in found.open[0].settings
    with pytest.warns(mc.DoubtWarning, match="taken as 0"):
        found.save(tmp_path / "s.toml")
    for attempt in (
        lambda: found.sensor,
        lambda: mc.estimate(bias, calibrate=True, active_columns=100, gain=10),
        lambda: mc.combine([bias], calibrate=True),
    ):
        with pytest.raises(mc.DataError, match="do not tell prescan"):
            attempt()
    with pytest.raises(mc.SettingError, match="calibrate"):
        mc.estimate(bias)


def test_a_calibration_serves_as_the_sensor_with_its_mirrors_and_its_errors(darks, tmp_path):
    stored = [np.stack([a, b[:, ::-1], c, d]) for a, b, c, d in darks]
    with warnings.catch_warnings(action="ignore"):
        found = mc.calibrate(stored)
        one, both = mc.estimate(stored[0], sensor=found), mc.combine(stored[:2], sensor=found)
        exact = mc.estimate(stored[0], sensor=found.sensor)
        assert found.mirror == (2,) and one.calibration == found
        assert one.spurious_charge == found.widen(exact).spurious_charge != exact.spurious_charge
        assert abs(both.spurious_charge.value - 5e-3) < 4 * both.spurious_charge.standard_error
        assert (
            both.gain_error > 0 and mc.estimate(stored[0], sensor=found, gain=10).gain_error is None
        )

        mean, stacked = (
            mc.mean_charge(stored[0], sensor=found, columns="5:105"),
            mc.stack(stored[0], sensor=found),
        )
        share = one.gain_error / one.spurious_charge.value
        assert mean.mean_charge.standard_error / mean.mean_charge.value == pytest.approx(
            share, rel=0.2
        )
        error = stacked.spurious_charge.standard_error
        assert error == pytest.approx(one.spurious_charge.standard_error, rel=0.1)
        (sheet,) = mc.characterize(stored, sensor=found)
        assert sheet.calibration.gain[0].standard_error > 0
        assert mc.plan(found, read_noise=1, pixels=100) == mc.plan(
            found.sensor, read_noise=1, pixels=100
        )

        lacking = mc.calibrate(
            [darks[0][:, :4]], spacing=9, stages=[2, 4, 1, 3], prescan=5, active_columns=100
        )
        with pytest.raises(mc.DataError, match="do not tell"):
            mc.estimate(darks[0], sensor=lacking)
        assert mc.estimate(darks[0], sensor=lacking, gain=10).sound


def test_stack_calibrates_and_writes_an_array_as_the_program_does_a_file(night, program, tmp_path):
    printed = program("stack", night[2], "--calibrate", "--out", tmp_path / "theirs.fits")
    with fits.open(night[2]) as hdus:
        stacked = mc.stack(
            np.stack([hdu.data for hdu in hdus[1:]]), tmp_path / "ours.fits", calibrate=True
        )
        with pytest.raises(mc.FileError, match="an input"):
            mc.stack(hdus, night[2], overwrite=True, calibrate=True)
    assert vars(stacked.spurious_charge) == printed["spurious_charge"]
    ours, theirs = (CCDData.read(tmp_path / name) for name in ("ours.fits", "theirs.fits"))
    assert np.array_equal(ours.data, theirs.data) and np.array_equal(ours.data, stacked.image)
    assert np.array_equal(ours.uncertainty.array, stacked.uncertainty)
    assert ours.header["STKSCERR"] == pytest.approx(stacked.spurious_charge.standard_error)
    assert stacked.calibration.spacing == ours.header["STKSPACE"] == 9
