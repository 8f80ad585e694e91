"""Every way to hold a frame gives the same result."""

import multiprocessing
import threading
import time
import tracemalloc

import masccd_cov as mc
import numpy as np
import pytest
from astropy.io import fits


@pytest.fixture(scope="module")
def expected(files):
    return mc.estimate(files[0])


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("code", ["u2", "i2", "u4", "i4", "u8", "i8", "f2", "f4", "f8", "g"])
def test_dtypes(pixels, sensor, expected, order, code):
    assert mc.estimate(pixels.astype(order + code), sensor=sensor) == expected


@pytest.mark.parametrize(("code", "offset"), [("u1", 120), ("i1", -10), (">i2", 0), ("u2", 32768)])
def test_signs(simulate, sensor, code, offset):
    pixels = simulate(offset=offset, dark_current=0)
    assert (pixels.astype(code) == pixels).all()
    assert mc.estimate(pixels.astype(code), sensor=sensor) == mc.estimate(pixels, sensor=sensor)


def unaligned(pixels):
    record = np.zeros(pixels.shape, dtype=[("pad", "u1"), ("pixel", ">f8")])
    record["pixel"] = pixels
    return record["pixel"]


LAYOUTS = {
    "fortran": np.asfortranarray,
    "backwards": lambda pixels: np.flip(np.flip(pixels).copy()),
    "strided": lambda pixels: pixels.repeat(2, axis=2)[:, :, ::2],
    "unaligned": unaligned,
    "list": list,
    "mixed list": lambda pixels: [pixels[0].astype(">f4"), *np.asfortranarray(pixels[1:])],
    "no mask": np.ma.array,
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_are_read_in_place(pixels, sensor, expected, layout):
    frame = LAYOUTS[layout](pixels)
    tracemalloc.start()
    result = mc.estimate(frame, sensor=sensor)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result == expected
    assert peak < pixels[0].nbytes / 4


@pytest.mark.parametrize("hold", [np.ma.array, list])
def test_masked_pixels_are_left_out_as_numpy_would(pixels, sensor, hold):
    mask = np.random.default_rng(0).random(pixels.shape) < 0.01
    masked = np.ma.array(np.where(mask, 10**6, pixels), mask=np.asfortranarray(mask))
    with pytest.warns(mc.DoubtWarning) as caught:
        result = mc.estimate(hold(masked), sensor=sensor, correction="none")
    assert caught[0].filename == __file__
    assert tuple(str(warning.message) for warning in caught) == result.warnings
    first, second = masked[2, :, 105:-9].ravel() / 10, masked[0, :, 114:].ravel() / 10
    both = ~(first.mask | second.mask)
    assert result.pairs[0].count == both.sum()
    assert result.covariances[0] == pytest.approx(np.cov(first[both], second[both])[0, 1], rel=1e-5)


@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
def test_hdu_lists(tmp_path, pixels, sensor, expected, kind):
    table = fits.BinTableHDU.from_columns([fits.Column("a", "E", array=[1.0])])
    images = [kind(image.astype("u2")) for image in pixels]
    fits.HDUList([fits.PrimaryHDU(), images[0], table, *images[1:]]).writeto(tmp_path / "a.fits")
    with fits.open(tmp_path / "a.fits") as hdus:
        assert mc.estimate(hdus, sensor=sensor) == expected
    assert mc.estimate(fits.HDUList([fits.PrimaryHDU(pixels)]), sensor=sensor) == expected


@pytest.mark.filterwarnings("ignore::masccd_cov.DoubtWarning")
@pytest.mark.parametrize(("code", "blank"), [("u2", 0), ("i2", -32768)])
@pytest.mark.parametrize("scaled", [True, False])
def test_blank_pixels_of_an_hdu_list(tmp_path, pixels, sensor, code, blank, scaled):
    cube = fits.PrimaryHDU(pixels.astype(code))
    cube.data[1, 10:20, 200] = blank
    cube.header["BLANK"] = -32768
    cube.writeto(tmp_path / "a.fits")
    with fits.open(tmp_path / "a.fits", do_not_scale_image_data=not scaled) as hdus:
        result = mc.estimate(hdus, sensor=sensor)
    assert sum(amplifier.invalid for amplifier in result.amplifiers) == 10
    from_file = mc.estimate(tmp_path / "a.fits", sensor=sensor).spurious_charge
    assert result.spurious_charge.value == pytest.approx(from_file.value)


@pytest.mark.filterwarnings("ignore::masccd_cov.DoubtWarning")
@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
@pytest.mark.parametrize(
    ("code", "scale", "zero", "blank"),
    [
        ("i2", 1, 2**15, None),
        ("i2", 1, 2**15, -(2**15)),
        ("i4", 1, 2**31, -(2**31)),
        ("i2", 1, 900, 0x7FFF),
        ("i2", 0.5, -100, 0),
        ("i2", -1, 0, None),
        ("f4", 2, 500, None),
    ],
)
def test_an_unscaled_hdu_list_gives_adu(tmp_path, pixels, sensor, kind, code, scale, zero, blank):
    stored, expected = ((pixels - float(zero)) / scale).astype(code), pixels.astype(float)
    cards = {"BSCALE": scale, "BZERO": zero}
    if blank is not None:
        cards["BLANK"], stored[1, 10:20, 200], expected[1, 10:20, 200] = blank, blank, np.nan
    lossless = {"compression_type": "GZIP_1", "quantize_level": 0}
    images = [kind(image, **lossless if kind is fits.CompImageHDU else {}) for image in stored]
    for image in images:
        image.header.update(cards)
    fits.HDUList([fits.PrimaryHDU(), *images]).writeto(tmp_path / "a.fits")
    for unscaled in (True, False):
        with fits.open(tmp_path / "a.fits", do_not_scale_image_data=unscaled) as hdus:
            mc.write_fits(tmp_path / "read.fits", hdus, sensor, overwrite=True)
            if unscaled:
                np.testing.assert_array_equal(hdus[2].data, stored[1])
        with fits.open(tmp_path / "read.fits") as read:
            np.testing.assert_array_equal([hdu.data for hdu in read[1:]], expected)


@pytest.mark.parametrize("card", [{"BZERO": "high"}, {"BSCALE": 0}, {"BLANK": "none"}])
def test_a_scaling_that_makes_no_sense_is_named(pixels, sensor, card):
    cube = fits.PrimaryHDU(pixels)
    cube.header.update(card)
    with pytest.raises(mc.FrameError, match=next(iter(card))):
        mc.estimate(fits.HDUList([cube]), sensor=sensor)


def test_a_stacked_image_is_refused_as_one(tmp_path, files, sensor):
    mc.stack(files[0], path := tmp_path / "stacked.fits")
    with fits.open(path) as hdus:
        # As fpack leaves it, with the primary cards in HDU 1.
        packed = fits.CompImageHDU(hdus[0].data, hdus[0].header)
        fits.HDUList([fits.PrimaryHDU(), packed]).writeto(tmp_path / "stacked.fz")
        for frame in (path, tmp_path / "stacked.fz", [files[0], path], hdus):
            with pytest.raises(mc.FileError, match="stacked image.*STKVERS"):
                mc.estimate(frame, sensor=sensor)
    with pytest.warns(mc.DoubtWarning, match="stacked image"):
        result = mc.combine([path, path, files[0]], calibrate=True, sensor=sensor)
    assert (result.files, len(result.failures)) == ((str(files[0]),), 2)


def test_raw_skipper_frames_are_averaged_or_refused(tmp_path, pixels, sensor, expected):
    raw = fits.PrimaryHDU(pixels.repeat(2, axis=2), fits.Header({"NSAMP": 2, "NCOL": 300}))
    raw.writeto(tmp_path / "raw.fits")
    assert mc.estimate(tmp_path / "raw.fits", sensor=sensor) == expected
    with pytest.raises(mc.FrameError, match="raw Skipper"):
        mc.estimate(fits.HDUList([raw]), sensor=sensor)


def test_a_readout_in_two_files(tmp_path, pixels, sensor, expected):
    fits.writeto(tmp_path / "a.fits", pixels[:2])
    fits.writeto(tmp_path / "b.fits", pixels[2:])
    assert mc.estimate([tmp_path / "a.fits", str(tmp_path / "b.fits")], sensor=sensor) == expected


def test_other_threads_run_meanwhile(pixels, sensor):
    tall = np.tile(pixels, (1, 30, 1))
    worker = threading.Thread(target=lambda: mc.measure(tall, sensor=sensor, threads=1))
    inside = 0
    worker.start()
    while worker.is_alive():
        time.sleep(1e-4)
        inside += 1
    # Were the lock held, this thread would get a turn only around the call.
    assert inside > 20


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_can_measure(files, expected):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(mc.estimate, (files[0],)).get(timeout=60) == expected
