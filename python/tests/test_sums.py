"""Sums, pools and campaigns in one process."""

import pickle
import shutil
import weakref

import masccd_cov as mc
import pytest


def test_parts_join_to_the_whole(pixels, sensor):
    top = mc.measure(pixels[:, : mc.BLOCK_ROWS], sensor=sensor, first_row=0)
    rest = mc.measure(pixels[:, mc.BLOCK_ROWS :], sensor=sensor, first_row=mc.BLOCK_ROWS)
    whole = mc.estimate(pixels, sensor=sensor).spurious_charge
    assert vars(top.join(rest).estimate().spurious_charge) == pytest.approx(vars(whole), rel=1e-9)
    assert top.estimate("simple").weights == "simple"
    assert repr(rest) == "<Sums of rows 256:700>"
    with pytest.raises(mc.MergeError, match="both hold row 0"):
        top.join(top)


def test_saving(tmp_path, files):
    sums, pool, path = mc.measure(files[0]), mc.combine(files[:2]).pool, tmp_path / "a.json"
    sums.save(path)
    with pytest.raises(FileExistsError):
        pool.save(path)
    assert mc.Sums.load(path) == sums == pickle.loads(pickle.dumps(sums))
    with pytest.raises(mc.FormatError, match="a.json: this holds"):
        mc.Pool.load(path)
    pool.save(path, overwrite=True)
    assert mc.Pool.load(path).estimate() == pickle.loads(pickle.dumps(pool)).estimate()
    assert list(tmp_path.iterdir()) == [path]
    with pytest.raises(mc.MissingFileError):
        sums.save(tmp_path / "absent" / "a.json")


def test_pools_refuse_other_settings(files):
    pool = mc.Pool()
    assert pool.add(mc.measure(files[0])) == mc.estimate(files[0])
    with pytest.raises(mc.MergeError, match="different gains"):
        pool.add(mc.measure(files[1], gain=11))
    with pytest.raises(mc.MergeError, match="different corrections"):
        pool.merge(mc.combine(files[1:2], correction="none").pool)
    assert pool.frames == 1


def test_a_campaign_is_the_programs(files, program, agree):
    result = mc.combine(files, dark_current=True)
    printed = program("estimate", *files, "--combine", "--dark-current")
    agree(result, printed)
    assert list(result.files) == printed["files"]
    assert pickle.loads(pickle.dumps(result)) == result
    assert "frames           12" in str(result)


def test_bad_and_repeated_frames_are_left_out(tmp_path, files, simulate, sensor):
    other, copy = tmp_path / "other.fits", shutil.copy(files[0], tmp_path)
    mc.write_fits(other, simulate(99), mc.Sensor(**sensor.to_dict() | {"prescan": 6}))
    with pytest.warns(mc.DoubtWarning) as caught:
        result = mc.combine(["absent.fits", files[0], other, copy, files[1]])
    assert [failure.file for failure in result.failures] == ["absent.fits", str(other)]
    assert "counted once" in str(caught[-1].message)
    assert result.spurious_charge == mc.combine(files[:2]).spurious_charge
    with pytest.raises(mc.DataError, match="absent.fits"):
        mc.combine(["absent.fits"])
    with pytest.raises(mc.KindError):
        mc.combine(files[0])


def test_each_file_may_bring_its_gain(tmp_path, files, simulate, sensor):
    doubled = mc.Sensor(**sensor.to_dict() | {"gain": 20})
    mc.write_fits(tmp_path / "a.fits", 2 * simulate(2), doubled)
    found = mc.combine([files[0], tmp_path / "a.fits"]).spurious_charge
    assert vars(found) == pytest.approx(vars(mc.combine(files[:2]).spurious_charge), rel=1e-6)


def test_repeats_are_told_in_the_programs_words(tmp_path, files, program):
    given = [files[0], files[1], files[0], shutil.copy(files[1], tmp_path)]
    with pytest.warns(mc.DoubtWarning):
        result = mc.combine(given)
    assert len(result.warnings) == 2
    assert list(result.warnings) == program("estimate", *given, "--combine")["warnings"]


def test_a_pool_names_an_odd_frame(sensor, simulate):
    pool = mc.Pool()
    for seed, name in enumerate([None, "b", None]):
        pool.add(mc.measure(simulate(seed, rows=100), sensor=sensor), name)
    pool.add(mc.measure(simulate(3, rows=100, spurious_charge=2e-2), sensor=sensor), name="tuesday")
    with pytest.warns(mc.SuspectWarning) as caught:
        assert not pool.estimate().sound
    assert any("disagree with tuesday" in str(warning.message) for warning in caught)


def test_an_iterator_holds_one_frame_for_its_pair(sensor, simulate):
    held = []

    def frames():
        for seed in range(7):
            assert sum(frame() is not None for frame in held) <= 2
            frame = simulate(seed, rows=100).copy()
            held.append(weakref.ref(frame))
            yield frame

    found = mc.combine(frames(), sensor=sensor, dark_current=True)
    assert found.dark_pairs == 3
    assert abs(found.dark_current.value - 0.5) < 5 * found.dark_current.standard_error

    def in_one_array():
        frame = simulate(0, rows=100)
        yield frame
        frame[:] = simulate(1, rows=100)
        yield frame

    assert mc.combine(in_one_array(), sensor=sensor, dark_current=True).dark_pairs == 0
