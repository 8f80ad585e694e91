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
