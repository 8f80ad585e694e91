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
    with pytest.raises(mc.SettingError, match="by its path"):
        mc.stack(pixels, out, sensor=sensor)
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
