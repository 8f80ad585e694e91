"""Bad input gets an exception that names the cause."""

import pickle

import masccd_cov as mc
import numpy as np
import pytest


@pytest.mark.parametrize(
    ("keywords", "kind", "words"),
    [
        ({"gain": float("nan")}, mc.SettingError, "gain: must be a finite"),
        ({"gain": -1}, mc.SettingError, "gain: must be a positive"),
        ({"gain": 10**400}, mc.SettingError, "gain: must be a finite"),
        ({"gain": "50"}, mc.KindError, "gain: must be a number"),
        ({"gain": [1, 2, 3]}, mc.FrameError, "3"),
        ({"spacing": -1}, mc.SettingError, "spacing: must be at least 0"),
        ({"spacing": 1.5}, mc.KindError, "spacing: must be a whole"),
        ({"spacing": 2**70}, mc.SettingError, "spacing: must be at most"),
        ({"active_columns": 400}, mc.FrameError, "no overscan"),
        ({"stages": {2, 4, 1, 3}}, mc.KindError, "one value or a list"),
        ({"exclude": 0}, mc.SettingError, "counts from 1"),
        ({"rows": "-5:"}, mc.SettingError, "rows: .* is not A:B"),
        ({"rows": slice(-5, None)}, mc.SettingError, "rows: must be at least 0"),
        ({"rows": slice(0, 9, 2)}, mc.SettingError, "no step"),
        ({"rows": 5}, mc.KindError, "a slice or a pair"),
        ({"rows": (900, None)}, mc.FrameError, "outside the frame"),
        ({"correction": "best"}, mc.SettingError, "none of auto"),
        ({"dark_current": 0.2}, mc.KindError, "True or False"),
        ({"threads": 0}, mc.SettingError, "threads: must be at least 1"),
        ({"samples": 4}, mc.SettingError, "only files"),
        ({"gain_keyword": "GAIN"}, mc.SettingError, "no header"),
        ({"gains": 3}, mc.KindError, "did you mean gain"),
        ({"sensor": None}, mc.SettingError, "is missing"),
        ({"sensor": 3}, mc.KindError, "sensor"),
        ({"sensor": "absent.toml"}, FileNotFoundError, "absent.toml"),
    ],
)
def test_settings(pixels, sensor, keywords, kind, words):
    with pytest.raises(kind, match=words) as caught:
        mc.estimate(pixels, **{"sensor": sensor} | keywords)
    assert isinstance(caught.value, mc.Error)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


@pytest.mark.parametrize(
    ("frame", "kind", "words"),
    [
        (None, TypeError, "NoneType is no array"),
        ([], ValueError, "no images"),
        (np.zeros((9, 300)), ValueError, r"shape \(9, 300\)"),
        (np.zeros((4, 0, 300)), ValueError, "no pixels"),
        (np.zeros((3, 9, 300)), ValueError, "3 images"),
        (np.zeros((4, 9, 300), complex), TypeError, "complex128"),
        (np.zeros((4, 9, 300), object), TypeError, "object"),
        (np.zeros((4, 9, 300), bool), TypeError, "bool"),
        ([np.zeros((9, 300)), np.zeros((8, 300))], ValueError, "image 2 is"),
        ([np.zeros((9, 300)), "a.fits"], TypeError, "not both"),
        (np.full((4, 99, 300), np.nan), mc.DataError, "amplifiers"),
        (np.ma.masked_all((4, 99, 300)), mc.DataError, "amplifiers"),
        ("absent.fits", FileNotFoundError, "absent.fits"),
        (__file__, OSError, "FITS"),
    ],
)
def test_frames(sensor, frame, kind, words):
    with pytest.raises(kind, match=words) as caught:
        mc.estimate(frame, sensor=sensor)
    assert isinstance(caught.value, mc.Error)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"rows": 2**60}, "memory|rows"),
        ({"read_noise": []}, "noise"),
        ({"stage_charge": -1}, "stage_charge"),
        ({"transfer_loss": 2}, "transfer_loss"),
        ({"noise": "hum"}, "hum"),
        ({"dtype": "u1"}, "uint8"),
        ({"sensor": mc.Sensor(spacing=3)}, "amplifiers"),
    ],
)
def test_simulations(keywords, words):
    with pytest.raises(ValueError, match=words):
        mc.simulate(**keywords)
