"""The functions and their results, against the program and against closed forms."""

import dataclasses
import doctest
import pickle
import subprocess
import sys
from pathlib import Path

import masccd_cov as mc
import numpy as np
import pandas as pd
import pytest
from astropy.io import fits


@pytest.mark.parametrize(
    ("keywords", "flags"),
    [
        ({}, ""),
        ({"correction": "none", "rows": "5:", "threads": 1}, "--correction none --rows 5:"),
        ({"correction": "noise-phase", "exclude": 2}, "--correction noise-phase --exclude 2"),
        ({"weights": "simple", "columns": np.s_[:280]}, "--weights simple --columns :280"),
        (
            {"dark_current": True, "gain": np.full(4, 10.2)},
            "--dark-current --gain 10.2,10.2,10.2,10.2",
        ),
        ({"dark_rows": (9, 400)}, "--dark-rows 9:400"),
    ],
)
def test_every_field_is_the_programs(files, program, keywords, flags):
    def plain(value):
        if isinstance(value, dict):
            return {name: plain(item) for name, item in value.items()}
        return [plain(item) for item in value] if isinstance(value, tuple | list) else value

    result = mc.estimate(files[0], **keywords)
    printed = program("estimate", files[0], *flags.split())
    assert plain(dataclasses.asdict(result)) | {"format_version": 1} == printed | {
        "calibration": None
    }


def test_results_print_pickle_and_fill_a_table(files):
    result = mc.estimate(files[0], dark_current=True)
    assert abs(result.spurious_charge.value - 5e-3) < 4 * result.spurious_charge.standard_error
    assert str(result).startswith(f"spurious charge  {result.spurious_charge} e⁻")
    assert "own cards" in str(result)
    assert str(mc.Measurement(1.0204e-4, 2.13e-6)) == "(1.020 ± 0.021)e-4"
    assert pickle.loads(pickle.dumps(result)) == result
    assert result.pair_weights @ result.distances == pytest.approx(1)
    table = pd.DataFrame([result.to_dict()])
    assert table.dark_current_error[0] == result.dark_current.standard_error
    assert table.file[0] == str(files[0])
    assert len(pd.DataFrame(result.pairs)) == 6


def test_sensor_files(tmp_path, files, pixels, sensor, program):
    path = tmp_path / "sensor.toml"
    changed = dataclasses.replace(sensor, gain=[10, 10.1, 10, 9.9], exclude=[1])
    changed.save(path)
    assert mc.Sensor.load(path) == changed == pickle.loads(pickle.dumps(changed))
    printed = program("estimate", files[0], "--sensor", path, "--prescan", 6)
    assert (
        vars(mc.estimate(pixels, sensor=path, prescan=6).spurious_charge)
        == printed["spurious_charge"]
    )
    with pytest.raises(FileExistsError, match="overwrite=True"):
        sensor.save(path)
    sensor.save(path, overwrite=True)
    assert mc.Sensor.load(path) == sensor


def test_the_simulator_is_the_programs(tmp_path, program):
    path = tmp_path / "a.fits"
    device = ("--stage-charge", 0.5, "--transfer-loss", 0.25)
    program("simulate", path, "--rows", 8, "--seed", 3, "--noise", "sine:amplitude=2", *device)
    frame = mc.simulate(
        rows=8, seed=3, noise="sine:amplitude=2", stage_charge=0.5, transfer_loss=0.25
    )
    with fits.open(path) as hdus:
        written = [hdu.data for hdu in hdus if hdu.data is not None]
        assert np.array_equal(frame, written)


def test_a_prescan_that_is_not_given_is_noted(pixels, sensor):
    assert mc.estimate(pixels, sensor=sensor).notes == ()
    lacking = dataclasses.replace(sensor, prescan=None, active_columns=105)
    assert "note: no prescan is given" in str(mc.estimate(pixels, sensor=lacking))


def test_plans():
    device = {"amplifiers": 16, "spacing": 15, "active_columns": 2000, "read_noise": 3}
    planned = mc.plan(**device, precision=1e-5, columns=2400)
    assert planned.paper_pixels == 1688
    assert mc.plan(**device, pixels=planned.pixels).precision <= 1e-5
    assert mc.plan(**device, pixels=planned.pixels - 1).precision > 1e-5
    assert mc.plan(**device, rows=planned.rows, columns=2400).precision <= 1e-5
    with pytest.raises(mc.SettingError, match="give one of"):
        mc.plan(**device, precision=1e-5, pixels=4)


def test_sigma_and_weights(sensor):
    sigma = mc.sigma(sensor, read_noise=2, rows=10, columns=300)
    counts = 10 * (300 - 105 - 9 * (sigma.pairs[:, 1] - 1))
    assert sigma.matrix == pytest.approx(np.diag(2**4 / counts))
    solved = np.linalg.solve(sigma.matrix, sigma.distances)
    assert sigma.optimal_weights() == pytest.approx(solved / (solved @ sigma.distances))
    assert sigma.simple_weights() == pytest.approx(1 / (6 * sigma.distances))


def test_discovery_starts_a_sensor(pixels, sensor):
    found = mc.discover(pixels)
    assert (found.spacing, found.stages) == (9, (2, 4, 1, 3))
    assert "2,4,1,3" in str(found)
    result = mc.estimate(pixels, sensor=found.sensor, prescan=5, active_columns=100, gain=10)
    assert result == mc.estimate(pixels, sensor=sensor)


def test_lag_scans(pixels, sensor):
    scan = mc.lag_scan(pixels, sensor=sensor, reach=3)
    plain = mc.estimate(pixels, sensor=sensor, correction="none")
    assert scan.charge_phase.pairs[:, 3] == pytest.approx(plain.covariances, rel=1e-5)
    assert pd.DataFrame(scan.to_dict()).set_index("offset").corrected.idxmax() == 0
    assert np.isnan(mc.lag_scan(pixels, sensor=sensor, reach=300).charge_phase.mean[0])


def test_mean_charge(files, program):
    result = mc.mean_charge(files[0], columns="5:105")
    assert (
        vars(result.mean_charge)
        == program("mean-charge", files[0], "--columns", "5:105")["mean_charge"]
    )
    assert str(result).startswith("mean charge")
    with pytest.warns(mc.DoubtWarning, match="too few"):
        short = mc.mean_charge(files[0], columns="5:105", rows=":8")
    assert short.doubts == ({"kind": "few_rows", "rows": 8, "severity": "suspect"},)
    assert "too few" in str(short)
    assert len({result, short}) == 2


def test_the_example(tmp_path, files):
    script = Path(__file__).parents[1] / "examples" / "lag_scan.py"
    printed = subprocess.check_output([sys.executable, script, files[0], tmp_path / "plot.png"])
    assert str(mc.estimate(files[0]).spurious_charge) in printed.decode()
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_the_package_docstring():
    assert doctest.testmod(mc) == (0, 4)
