"""Dask, on a cluster of two worker processes."""

import os
import shutil

import dask
import dask.array as da
import masccd_cov as mc
import masccd_cov.dask
import numpy as np
import pytest
from astropy.io import fits
from distributed import Client, LocalCluster, WorkerPlugin


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, processes=True, **options) as cluster, Client(cluster) as client:
        yield client


pytestmark = pytest.mark.usefixtures("client")


@pytest.mark.parametrize("chunks", [-1, (1, -1, -1), (3, 97, 170), (4, (1, 300, 399), 300)])
@pytest.mark.parametrize(
    ("keywords", "flags"),
    [
        ({"rows": "5:", "dark_rows": "40:600"}, "--rows 5: --dark-rows 40:600"),
        ({"rows": "300:", "correction": "none"}, "--rows 300: --correction none"),
    ],
)
def test_any_chunks(files, pixels, sensor, program, agree, chunks, keywords, flags):
    result = mc.estimate(da.from_array(pixels, chunks=chunks), sensor=sensor, **keywords)
    agree(result, program("estimate", files[0], *flags.split()))


@pytest.mark.filterwarnings("ignore::masccd_cov.DoubtWarning")
def test_masks_and_lists_of_images(pixels, sensor):
    masked = np.ma.masked_greater(pixels, 1060)
    images = [da.from_array(image, chunks=(200, 200)) for image in masked]
    result, expected = mc.estimate(images, sensor=sensor), mc.estimate(masked, sensor=sensor)
    assert result.amplifiers[0].invalid == expected.amplifiers[0].invalid > 0
    assert result.covariances == pytest.approx(expected.covariances, rel=1e-9)


def test_pixels_stay_on_the_workers(sensor):
    here = os.getpid()

    class Homebound(np.ndarray):
        def __array_finalize__(self, _):
            assert os.getpid() != here or self.size == 0

    def block(seed):
        return mc.simulate(sensor, rows=256, columns=300, seed=seed, threads=1).view(Homebound)

    blocks = [da.from_delayed(dask.delayed(block)(seed), (4, 256, 300), "f4") for seed in range(10)]
    frame = da.concatenate(blocks, axis=1)
    assert mc.estimate(frame, sensor=sensor).rows == 2560
    with pytest.raises(mc.KindError, match="Dask"):
        mc.lag_scan(frame, sensor=sensor)
    with pytest.raises(mc.FrameError, match="outside the frame"):
        mc.estimate(frame, sensor=sensor, dark_rows="3000:")
    with pytest.raises(mc.FrameError, match="no overscan"):
        mc.estimate(frame, sensor=sensor, active_columns=400)


def test_a_campaign_with_bad_files(tmp_path, monkeypatch, files, program, agree):
    monkeypatch.chdir(files[0].parent)
    (cut := tmp_path / "cut.fz").write_bytes(files[0].read_bytes()[:100_000])
    paths = [cut, *(file.name for file in files), tmp_path / "absent.fz", files[3]]
    with pytest.warns(mc.DoubtWarning) as caught:
        result = masccd_cov.dask.combine(paths, rows="5:")
    assert {warning.filename for warning in caught} == {__file__}
    assert [failure.file for failure in result.failures] == [str(cut), str(paths[-2])]
    assert result.files == tuple(file.name for file in files)
    agree(result, program("estimate", *paths, "--combine", "--rows", "5:", status=1))


@pytest.mark.filterwarnings("ignore::masccd_cov.DoubtWarning")
def test_odd_frames_and_pairs_are_those_of_the_program(tmp_path, sensor, simulate, program, agree):
    paths = [tmp_path / f"{seed}.fits" for seed in range(12)]
    odd, master = paths[3], paths[6]
    for seed, path in enumerate(paths):
        charge = 2e-2 if path == odd else 5e-3
        mc.write_fits(path, simulate(seed, rows=60, spurious_charge=charge), sensor)
    fits.setval(master, "NCOMBINE", value=4)
    printed = program("estimate", *paths, "--combine", "--dark-current")
    assert (printed["frames"], printed["dark_pairs"]) == (10, 4)
    for combine, rel in [(mc.combine, 0), (masccd_cov.dask.combine, 1e-9)]:
        result = combine(paths, dark_current=True)
        agree(result, printed, rel)
        assert [doubt["name"] for doubt in result.diagnostics.doubts] == [str(odd), str(master)]
        assert list(result.warnings) == printed["warnings"]
        assert (list(result.files), result.dark_pairs) == (printed["files"], 4)
        assert result.sound and not result.failures
        assert result.pool.estimate().dark_current == result.dark_current


def test_a_worker_dies_in_mid_run(tmp_path, client, files):
    died = str(tmp_path / "died")

    class Mortal(WorkerPlugin):
        """The first worker to start a third file ends, with the sums of two in its memory."""

        started = 0

        def transition(self, key, start, finish, **_):
            self.started += finish == "executing" and "perform" in str(key)
            if self.started == 3 and not os.path.exists(died):
                open(died, "w").close()
                os._exit(1)

    expected = masccd_cov.dask.combine(files)
    before = set(client.run(os.getpid).values())
    client.register_plugin(Mortal(), name="mortal")
    assert masccd_cov.dask.combine(files) == expected
    assert os.path.exists(died)
    client.wait_for_workers(2, timeout=60)
    assert set(client.run(os.getpid).values()) != before
    client.unregister_worker_plugin("mortal")


@pytest.mark.filterwarnings("ignore::masccd_cov.DoubtWarning")
@pytest.mark.parametrize("fate", ["deleted", "replaced"])
def test_a_file_changes_between_two_passes(tmp_path, monkeypatch, client, files, fate):
    # The master makes the campaign read the other frames a second time.
    paths = [shutil.copy(files[0], tmp_path / "first.fz"), *files[1:4], tmp_path / "master.fz"]
    shutil.copy(files[4], paths[-1])
    fits.setval(paths[-1], "NCOMBINE", value=4)
    run, passes = masccd_cov.dask._on_the_workers, []

    def run_after_a_death(jobs):
        passes.append(jobs)
        if len(passes) == 2:
            os.remove(paths[0]) if fate == "deleted" else shutil.copy(files[5], paths[0])
            client.restart_workers(list(client.nthreads()))
        return run(jobs)

    monkeypatch.setattr(masccd_cov.dask, "_on_the_workers", run_after_a_death)
    found, expected = masccd_cov.dask.combine(paths), mc.combine(files[1:4])
    assert [failure.file for failure in found.failures] == [str(paths[0])]
    assert (found.each_frame, found.spurious_charge) == (
        expected.each_frame,
        expected.spurious_charge,
    )


@pytest.mark.filterwarnings("ignore::masccd_cov.DoubtWarning")
def test_a_scan_has_the_digits_of_the_plain_call(scan):
    keywords = {"group_by": "VH", "min": {"full_well": 25e3}}
    assert masccd_cov.dask.characterize(scan, **keywords) == mc.characterize(scan, **keywords)
    keywords = {"group_by": ["VH"], "calibrate": True, "where": {"VH": [1, 2]}}
    assert masccd_cov.dask.combine(scan, **keywords) == mc.combine(scan, **keywords)


@pytest.mark.filterwarnings("ignore::masccd_cov.DoubtWarning")
def test_a_calibration_is_that_of_the_plain_call(night):
    found, plain = masccd_cov.dask.calibrate(night), mc.calibrate(night)
    assert (found.stages, found.prescan, found.failures) == (plain.stages, 5, plain.failures)
    for gain, expected in zip(found.gain, plain.gain, strict=True):
        assert vars(gain) == pytest.approx(vars(expected), rel=1e-9)
    found = masccd_cov.dask.combine(night, calibrate=True)
    plain = mc.combine(night, calibrate=True)
    assert vars(found.spurious_charge) == pytest.approx(vars(plain.spurious_charge), rel=1e-6)
    assert found.gain_error > 0 and found.failures == plain.failures and len(found.failures) == 2


@pytest.mark.filterwarnings("ignore::masccd_cov.DoubtWarning")
def test_a_night_of_two_readout_modes_has_the_programs_digits(simulate, tmp_path, program):
    frames = [simulate(seed) for seed in range(4)]
    frames += [simulate(seed, dark_current=900) for seed in range(4, 8)]
    frames[6:] = [2 * frame for frame in frames[6:]]
    paths = [tmp_path / f"{number}.fits" for number in range(8)]
    for path, frame in zip(paths, frames, strict=True):
        fits.HDUList([fits.PrimaryHDU(), *map(fits.ImageHDU, frame)]).writeto(path)
    expected = program("estimate", *paths, "--calibrate", "--combine")
    for combine in mc.combine, masccd_cov.dask.combine:
        found = combine(paths, calibrate=True)
        assert (found.frames, found.failures, found.sound) == (6, (), expected["sound"])
        assert sum("another readout mode" in warning for warning in found.warnings) == 2
        assert vars(found.spurious_charge) == pytest.approx(expected["spurious_charge"], rel=1e-9)


def test_unsigned_chunks_are_inverted_without_wrapping(pixels, sensor):
    falling = da.from_array((5000 - pixels).astype("u2"), chunks=(4, 256, -1))
    found = mc.estimate(
        [falling[0], *da.from_array(pixels[1:].astype("u2"))], sensor=sensor, invert=1, flip=[]
    )
    assert found.covariances == pytest.approx(mc.estimate(pixels, sensor=sensor).covariances)
