"""Frames with a fault: Python and Dask must find what the program finds."""

import dataclasses
import json
import pickle

import dask
import dask.array as da
import masccd_cov as mc
import masccd_cov.dask
import pytest

pytestmark = pytest.mark.filterwarnings("ignore::masccd_cov.DoubtWarning")

REGISTER = ["first_stage_charge", "stage_charge", "transfer_loss"]


@pytest.fixture(autouse=True)
def no_cluster():
    with dask.config.set(scheduler="synchronous"):
        yield


def near(value):
    """The same JSON, with floats that match to rounding."""
    if isinstance(value, dict):
        return {key: near(item) for key, item in value.items()}
    if isinstance(value, list):
        return [near(item) for item in value]
    return pytest.approx(value, rel=1e-6, abs=1e-12) if isinstance(value, float) else value


def assert_same(result, printed):
    for name in ("spurious_charge", "register", "diagnostics"):
        found = json.loads(json.dumps(dataclasses.asdict(getattr(result, name))))
        assert found == near(printed[name]), name
    assert result.notes == tuple(printed["notes"])


def kinds(result):
    return [doubt["kind"] for doubt in result.diagnostics.doubts]


def flags(keywords):
    return [f"--{name.replace('_', '-')}={value}" for name, value in keywords.items()]


@pytest.mark.parametrize(
    ("conditions", "keywords", "kind"),
    [
        ({"noise": "tail:charge=5"}, {}, "columns_cut"),
        ({"noise": "tail:charge=5,length=2"}, {"overscan_columns": "140:"}, None),
        ({"dark_current": 20}, {"prescan": 0}, "columns_cut"),
        ({"dark_current": 20}, {"prescan": 15, "rows": "300:"}, "wrong_edge"),
        ({"noise": "hump"}, {}, None),
        ({"stage_charge": 0.2}, {}, "stage_charge"),
    ],
)
def test_a_frame(tmp_path, sensor, simulate, program, conditions, keywords, kind):
    pixels = simulate(**conditions)
    mc.write_fits(path := tmp_path / "a.fits", pixels, sensor, format="int32")
    printed = program("estimate", path, *flags(keywords))
    # These chunks cut the first rows, which show the active area's edge, both ways.
    for frame in (path, pixels, da.from_array(pixels, chunks=(3, 20, 70))):
        result = mc.estimate(frame, sensor=sensor, **keywords)
        assert_same(result, printed)
    assert kind is None or kind in kinds(result)
    assert_same(masccd_cov.dask.combine([path], **keywords), printed)


def test_a_pool_of_faint_frames_with_a_wrong_spacing(tmp_path, sensor, simulate, program):
    paths = [tmp_path / f"{seed}.fits" for seed in range(120)]
    for seed, path in enumerate(paths):
        pixels = simulate(seed, rows=100, spurious_charge=5e-5, dark_current=0)
        mc.write_fits(path, pixels, sensor, format="int32")
    printed = program("estimate", *paths, "--combine", "--spacing=8")
    for combine in (mc.combine, masccd_cov.dask.combine):
        result = combine(paths, spacing=8)
        assert_same(result, printed)
        assert "peak_elsewhere" in kinds(result)
        assert not any(member.warnings for member in result.each_frame)
        assert combine(paths).notes == ()
    assert any(mc.estimate(path).notes for path in paths)


def test_each_note_is_given_once(sensor, simulate):
    frames = [simulate(seed, rows=50, spurious_charge=0) for seed in (1, 2)]
    lacking = dataclasses.replace(sensor, prescan=None, active_columns=105)
    for result in (mc.estimate(frames[0], sensor=lacking), mc.combine(frames, sensor=lacking)):
        assert len(result.notes) == 2
        assert [str(result).count(note) for note in ("no prescan", "no charge peak")] == [1, 1]


def test_the_cut_on_the_overscan_is_taken_only_where_it_counts(files, program):
    scan = mc.lag_scan(files[0], reach=1, overscan_columns=(140, 200))
    printed = program("lag-scan", files[0], "--reach=1", "--overscan-columns=140:200")
    assert scan.corrected.pairs.tolist() == printed["corrected"]["pairs"]
    for function in (mc.mean_charge, mc.discover):
        with pytest.raises(mc.KindError, match="overscan_columns"):
            function(files[0], overscan_columns="140:")
    with pytest.raises(mc.SettingError, match="overscan_columns"):
        mc.estimate(files[0], overscan_columns="9:3")


def test_the_register_keeps_its_place_in_each_table(files):
    combined = mc.combine(files[:2])
    assert isinstance(combined.diagnostics.profile[0].charge, mc.Measurement)
    assert isinstance(combined.diagnostics.lag_scan[0].covariance, mc.Measurement)
    for result in (combined, combined.each_frame[0], mc.estimate(files[0], exclude=[1, 2])):
        row = result.to_dict()
        columns = list(row)[list(row).index("warnings") + 1 :]
        assert columns[:6] == [name + end for name in REGISTER for end in ("", "_error")]
        assert row["stage_charge"] == (result.register and result.register.stage_charge.value)
    assert result.register is None


def test_a_result_from_before_the_register_loads(files, program):
    old = program("estimate", files[0])
    del old["register"], old["notes"]
    for name in ("rows_filtered", "shared_noise", "widening", "edge", "profile", "lag_scan"):
        del old["diagnostics"][name]
    result = pickle.loads(pickle.dumps(mc.Estimate._of(old)))
    assert (result.register, result.notes, result.diagnostics.widening) == (None, (), 1)
    assert str(result).startswith("spurious charge")
    assert result.to_dict()["transfer_loss"] is None
