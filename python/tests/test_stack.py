"""One image from all amplifiers."""

import warnings

import masccd_cov as mc
import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData, StdDevUncertainty


def test_arrays_files_and_the_program_give_one_image(files, pixels, sensor, program, tmp_path):
    stacked = mc.stack(pixels, sensor=sensor)
    assert (stacked.image.shape, stacked.image.dtype) == ((700, 300), np.float32)
    assert stacked.image[:, 5:105].mean() == pytest.approx(0.5, abs=0.03)  # The dark current.
    assert stacked.noise.independent == pytest.approx(0.5, rel=0.03)
    assert str(stacked).startswith(str(stacked.noise))

    written = mc.stack(files[0], tmp_path / "ours.fits")
    np.testing.assert_array_equal(written.image, stacked.image)
    printed = program("stack", files[0], "--out", tmp_path / "theirs.fits")
    assert vars(written.noise) == printed["noise"]
    assert (tmp_path / "ours.fits").read_bytes() == (tmp_path / "theirs.fits").read_bytes()


def test_astropy_takes_the_file_whatever_the_cards(pixels, sensor, tmp_path):
    raw, out = tmp_path / "it's é.fits", tmp_path / "out.fits"
    header = fits.Header({"OBJECT": "M'31 " * 40 + "end", "HIERARCH CLOCK VH": 1.5})
    header["HISTORY"] = "taken at night"
    broken = ["A       = 'open", "b       = 1e3", "C D     = 1", "CONTINUE  'x'", "E       = é"]
    for number in range(len(broken)):
        header[f"SPARE{number}"] = 0
    hdus = fits.HDUList([fits.PrimaryHDU(header=header), *map(fits.CompImageHDU, pixels)])
    hdus.writeto(raw, checksum=True)
    data = raw.read_bytes()
    for number, card in enumerate(broken):
        at = data.index(f"SPARE{number}".encode())
        data = data[:at] + card.encode().ljust(80) + data[at + 80 :]
    raw.write_bytes(data)

    stacked = mc.stack(raw, out, sensor=sensor)
    with warnings.catch_warnings(action="error"):
        with fits.open(out, checksum=True) as written:
            written.verify("exception")
        ccd = CCDData.read(out, memmap=False)
    assert ccd.unit == "electron"
    assert isinstance(ccd.uncertainty, StdDevUncertainty)
    np.testing.assert_array_equal(ccd.data, stacked.image)
    np.testing.assert_array_equal(ccd.uncertainty.array, stacked.uncertainty)
    for name in ("OBJECT", "CLOCK VH", "HISTORY"):
        assert ccd.header[name] == header[name]
    assert (ccd.header["B"], ccd.header["DATASEC"]) == (1000, "[6:105,1:700]")


def test_what_is_refused(pixels, sensor, tmp_path):
    raw, out = tmp_path / "raw.fits", tmp_path / "out.fits"
    mc.write_fits(raw, pixels, sensor)
    with pytest.raises(mc.FileError, match="is an input"):
        mc.stack(raw, raw, overwrite=True)
    sensor.save(toml := tmp_path / "sensor.toml")
    with pytest.raises(mc.FileError, match="is an input"):
        mc.stack(raw, toml, overwrite=True, sensor=toml)
    with pytest.raises(mc.KindError, match="rows"):
        mc.stack(raw, rows="5:")
    out.write_text("mine")
    with pytest.raises(mc.ExistingFileError):
        mc.stack(raw, out)
    mc.stack(raw, out, overwrite=True, overscan_columns="120:")
    assert fits.getval(out, "BIASSEC") == "[121:300,1:700]"


def test_a_plan_has_the_noise_where_it_has_columns(sensor):
    planned = mc.plan(sensor, read_noise=2, rows=10, columns=300)
    assert planned.noise.independent == pytest.approx(1)
    assert planned.to_dict()["noise_total"] == planned.noise.total
    wide = mc.plan(sensor, read_noise=2, pixels=100).noise
    assert wide.independent < wide.read < 1.001 * wide.independent


def test_saturated_pixels_are_masked_in_arrays_hdus_and_the_file(pixels, sensor, tmp_path):
    raw, out, bright = tmp_path / "raw.fits", tmp_path / "out.fits", pixels.copy()
    for image, stage in enumerate([2, 4, 1, 3]):
        bright[image, 300, 50 + 9 * (stage - 1)] = 40_000 + image
        bright[image, 400, 50 + 9 * (stage - 1)] = 65_535
    sky = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 150.0, "CDELT1": 1e-4}
    primary = fits.PrimaryHDU(header=fits.Header(sky | {"SATURATE": 30_000, "MYSCALE": 10}))
    own = [{"CRPIX1": 9.0 * stage, "DATASEC": "[1:9,1:650]"} for stage in [2, 4, 1, 3]]
    images = map(fits.ImageHDU, bright.astype("u2"), map(fits.Header, own))
    hdus = fits.HDUList([primary, *images])
    hdus.writeto(raw)

    geometry = {"spacing": 9, "prescan": 5, "active_columns": 100, "stages": [2, 4, 1, 3]}
    with pytest.warns(mc.DoubtWarning, match="saturated"):
        of_array = mc.stack(bright, sensor=sensor)
    with pytest.warns(mc.DoubtWarning, match="saturated"):
        of_hdus = mc.stack(hdus, sensor=sensor)
    with pytest.warns(mc.DoubtWarning, match="saturated"):
        written = mc.stack(raw, out, gain_keyword="MYSCALE", **geometry)
    assert np.argwhere(of_array.mask).tolist() == [[400, 50]]
    for stacked in (of_hdus, written):
        assert np.argwhere(stacked.mask).tolist() == [[300, 50], [400, 50]]
        assert stacked.masked == 2
        assert "2 pixels are marked" in str(stacked)

    ccd = CCDData.read(out, memmap=False)
    np.testing.assert_array_equal(ccd.mask, written.mask)
    assert ccd.wcs.wcs.crpix[0] == 9
    assert ccd.header["DATASEC"] == "[6:105,1:650]"
    assert not {"SATURATE", "MYSCALE"} & set(ccd.header)
