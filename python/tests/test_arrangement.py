"""Frames as controllers and pipelines store them, by path, as an HDUList and as arrays."""

import dataclasses

import dask.array as da
import masccd_cov as mc
import numpy as np
import pytest
from astropy.io import fits

QUADRANTS = {"split": (2, 2), "mirror": [2, 4], "flip": "3,4", "invert": 2}


@pytest.fixture(scope="module")
def quadrants(pixels):
    a, b, c, d = pixels
    return np.block([[a, -b[:, ::-1]], [c[::-1], d[::-1, ::-1]]])


@pytest.fixture
def both_ways(tmp_path):
    """The same HDUs by their path, and as astropy has them."""

    def both_ways(*hdus):
        fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(path := tmp_path / "frame.fits")
        with fits.open(path) as opened:
            yield from (path, opened)

    return both_ways


def test_quadrants(quadrants, pixels, sensor, both_ways):
    expected = mc.estimate(pixels, sensor=sensor).spurious_charge
    chunks = da.from_array(quadrants, chunks=(300, 250))
    for frame in (quadrants, [quadrants], quadrants[None], chunks):
        found = mc.estimate(frame, sensor=sensor, **QUADRANTS).spurious_charge
        assert vars(found) == pytest.approx(vars(expected), rel=1e-9)
    for frame in both_ways(fits.CompImageHDU(quadrants)):
        assert mc.estimate(frame, sensor=sensor, **QUADRANTS).spurious_charge == expected
        with pytest.raises(mc.Error, match="`split`"):
            mc.estimate(frame, sensor=sensor)
    with pytest.raises(mc.SettingError, match="first_row"):
        mc.measure(quadrants, first_row=0, sensor=sensor, **QUADRANTS)
    for frame in (quadrants, chunks):
        with pytest.raises(mc.FrameError, match="equal parts"):
            mc.estimate(frame, sensor=sensor, split="7x1")


def test_a_discovered_sensor_and_its_file_keep_the_arrangement(quadrants, pixels, sensor, tmp_path):
    start = mc.discover(quadrants, **QUADRANTS, gain_unit="electrons-per-adu").sensor
    whole = dataclasses.replace(start, prescan=5, active_columns=100, gain=0.1, hdus="1, sci")
    whole.save(tmp_path / "s.toml")
    assert mc.Sensor.load(tmp_path / "s.toml") == whole
    found = mc.estimate(quadrants, sensor=tmp_path / "s.toml")
    assert found.spurious_charge == mc.estimate(pixels, sensor=sensor).spurious_charge
    with pytest.warns(mc.DoubtWarning, match="readout order"):
        mc.simulate(whole, rows=2)


def test_other_planes(pixels, sensor, both_ways):
    expected = mc.estimate(pixels, sensor=sensor).spurious_charge
    planes = [fits.ImageHDU(image, name=name) for image in pixels for name in ("SCI", "ERR")]
    for frame in both_ways(*planes):
        for hdus in ("sci", [1, 3, 5, 7], "1,3,5,7"):
            assert mc.estimate(frame, sensor=sensor, hdus=hdus).spurious_charge == expected
        with pytest.raises(mc.FrameError, match="`hdus` SCI"):
            mc.estimate(frame, sensor=sensor)
        with pytest.raises(mc.Error, match="no image in HDU RAW"):
            mc.estimate(frame, sensor=sensor, hdus="RAW")


@pytest.mark.parametrize(
    "card", [("BUNIT", "electron"), ("CCDSUM", "2 1"), ("NPIX", "209990"), ("NDCMS", 3)]
)
def test_what_a_header_knows(pixels, sensor, both_ways, card):
    for frame in both_ways(*(fits.ImageHDU(image, fits.Header([card])) for image in pixels)):
        with pytest.warns(mc.DoubtWarning, match=card[0]):
            assert len(mc.estimate(frame, sensor=sensor).warnings) == 1


def test_clipped_pixels_and_frames_that_differ(pixels, sensor, files, tmp_path):
    with pytest.warns(mc.DoubtWarning, match="clipped"):
        mc.estimate(pixels.clip(990), sensor=sensor)
    mc.write_fits(tmp_path / "other.fits", pixels, dataclasses.replace(sensor, prescan=6))
    with pytest.warns(mc.DoubtWarning, match=r"sensors \(prescan\): 5 and 6"):
        mc.combine([files[1], tmp_path / "other.fits"])


@pytest.mark.parametrize(
    "keyword",
    [{"split": "4"}, {"split": (0, 1)}, {"mirror": "left"}, {"flip": [0]}, {"gain_unit": "e/adu"}],
)
def test_wrong_keywords(pixels, sensor, keyword):
    with pytest.raises(mc.SettingError, match=next(iter(keyword))):
        mc.estimate(pixels, sensor=sensor, **keyword)
