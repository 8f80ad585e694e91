"""The rows as one stream."""

from dataclasses import replace

import dask.array as da
import masccd_cov as mc
import numpy as np
import pytest


@pytest.fixture(scope="module")
def stream(simulate):
    """The last stage has no overscan."""
    return simulate(columns=130, continuous=True)


@pytest.mark.parametrize("correction", ["auto", "none"])
def test_arrays_and_chunks_give_the_programs_result(
    tmp_path, stream, sensor, program, agree, correction
):
    mc.write_fits(tmp_path / "a.fz", stream, sensor, format="rice")
    flags = f"--continuous --rows 5: --correction {correction}"
    printed = program("estimate", tmp_path / "a.fz", *flags.split())
    for frame in (stream, da.from_array(stream, chunks=(3, 97, 70))):
        result = mc.estimate(
            frame, sensor=sensor, continuous=True, rows="5:", correction=correction
        )
        agree(result, printed)
        across = result.diagnostics.continuity.across
        assert abs(across.value - 5e-3) < 5 * across.standard_error
        assert "one stream" in str(result)


def test_a_flushed_register_warns(tmp_path, pixels, sensor):
    replace(sensor, continuous=True).save(tmp_path / "s.toml")
    with pytest.warns(mc.DoubtWarning, match="flushed between rows"):
        mc.estimate(pixels, sensor=tmp_path / "s.toml")
    within_rows = mc.estimate(pixels, sensor=tmp_path / "s.toml", continuous=False)
    assert within_rows == mc.estimate(pixels, sensor=sensor)
    with pytest.raises(mc.KindError, match="continuous"):
        mc.estimate(pixels, sensor=sensor, continuous="yes")


def test_the_plan_and_the_stack(stream, sensor):
    size = {"rows": 700, "columns": 130, "read_noise": 1, "spurious_charge": 5e-3}
    planned = mc.plan(sensor, continuous=True, **size)
    found = mc.estimate(stream, sensor=sensor, continuous=True, correction="none")
    assert planned.continuous
    assert found.spurious_charge.standard_error == pytest.approx(planned.precision, rel=0.06)
    stacked = mc.stack(stream, sensor=sensor, continuous=True)
    assert stacked.noise.read == pytest.approx(planned.noise.read, rel=0.03)
    assert np.isfinite(stacked.image).all()
