import json
import os
import subprocess

import masccd_cov as mc
import pytest
from astropy.io import fits


@pytest.fixture(scope="session")
def sensor():
    return mc.Sensor(spacing=9, prescan=5, active_columns=100, gain=10, stages=[2, 4, 1, 3])


@pytest.fixture(scope="session")
def simulate(sensor):
    def simulate(seed=1, **changes):
        conditions = {"rows": 700, "columns": 300, "spurious_charge": 5e-3, "read_noise": 1.0}
        conditions |= {"dark_current": 0.5, "offset": 1000, "dtype": "int32"}
        return mc.simulate(sensor, seed=seed, **conditions | changes)

    return simulate


@pytest.fixture(scope="session")
def pixels(simulate):
    pixels = simulate()
    pixels.flags.writeable = False
    return pixels


@pytest.fixture(scope="session")
def files(tmp_path_factory, sensor, simulate):
    """Twelve readouts, of which the first holds `pixels`."""
    folder = tmp_path_factory.mktemp("frames")
    paths = [folder / f"{seed}.fz" for seed in range(1, 13)]
    for seed, path in enumerate(paths, start=1):
        mc.write_fits(path, simulate(seed), sensor, format="rice")
    return paths


@pytest.fixture(scope="session")
def darks(simulate):
    """Three readouts that tell every setting."""
    return [simulate(seed, dark_current=2) for seed in (21, 22, 23)]


@pytest.fixture(scope="session")
def night(tmp_path_factory, darks):
    """Those in files whose headers tell nothing, after a file of another sensor and a cut one."""
    folder = tmp_path_factory.mktemp("night")
    paths = [folder / f"{number}.fits" for number in range(5)]
    for path, frame in zip(paths, [darks[0][:3], darks[0], *darks], strict=True):
        fits.HDUList([fits.PrimaryHDU(), *map(fits.ImageHDU, frame)]).writeto(path)
    paths[1].write_bytes(paths[1].read_bytes()[:100_000])
    return paths


@pytest.fixture(scope="session")
def scan(tmp_path_factory, simulate):
    """A folder of three settings, whose full well, charge and gains grow with the card `VH`."""
    folder = tmp_path_factory.mktemp("scan")
    pairs = [("BIAS", 0, 0.2), ("DARK", 3600, 3.2), ("FLAT", 2, 3000), ("FLAT", 2, 6e4)]
    for volts in (1, 2, 3):
        truth = {"rows": 150, "full_well": 1e4 * (volts + 1), "spurious_charge": 2e-3 * volts}
        for seed, (label, seconds, light) in enumerate(pairs * 2, start=10 * volts):
            frame = simulate(seed, dark_current=light, serial_cti=2e-5, **truth) * (1 + volts / 20)
            cards = fits.Header({"VH": volts, "IMAGETYP": label, "EXPTIME": seconds})
            images = [fits.ImageHDU(image.astype("f4")) for image in frame]
            fits.HDUList([fits.PrimaryHDU(header=cards), *images]).writeto(folder / f"{seed}.fits")
    (folder / "log.txt").write_text("no frame")
    return folder


@pytest.fixture(scope="session")
def program():
    """Runs the program, and returns the last line of its JSON."""
    path = os.environ.get("MASCCD_COV_PROGRAM")
    if not path:
        pytest.skip("MASCCD_COV_PROGRAM does not name the program to compare with")

    def run(*arguments, status=0):
        done = subprocess.run(
            [path, *map(str, arguments), "--json"], check=False, capture_output=True
        )
        assert done.returncode == status, done.stderr
        return json.loads(done.stdout.splitlines()[-1])

    return run


@pytest.fixture(scope="session")
def agree():
    """Asserts that a result has the numbers of the program's JSON."""

    def agree(result, printed, rel=1e-9):
        for name in ("spurious_charge", "dark_current"):
            found = getattr(result, name)
            assert (vars(found) if found else {}) == pytest.approx(
                printed[name] or {}, rel=rel, abs=0
            )
        assert [pair.count for pair in result.pairs] == [pair["count"] for pair in printed["pairs"]]
        covariances = [pair["covariance"] for pair in printed["pairs"]]
        assert result.covariances == pytest.approx(covariances, rel=rel)
        assert (result.frames, result.rows) == (printed["frames"], printed["rows"])

    return agree
