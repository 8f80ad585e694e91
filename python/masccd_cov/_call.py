"""The keywords of the functions that read frames."""

import difflib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Literal, TypeAlias, TypedDict

from . import _checks, _core
from ._checks import GainUnit, Hdus, Numbers, Selection, Span, Split, Wholes
from .calibration import Calibration, SensorLike, _as_sensor
from .errors import KindError
from .sensor import Sensor

Correction: TypeAlias = Literal["auto", "none", "noise-phase", "decorrelate"]
Weighting: TypeAlias = Literal["optimal", "simple", "empirical"]
Keys: TypeAlias = str | Sequence[str]
Cards: TypeAlias = str | Mapping[str, str | float | Sequence[str | float]]


class _FileKeywords(TypedDict, total=False):
    exclude: Wholes | None
    hdus: Hdus | None
    split: Split | None
    mirror: Selection | None
    flip: Selection | None
    invert: Selection | None
    gain_unit: GainUnit | None
    samples: int | None
    skip_samples: int | None
    threads: int | None


class _FrameKeywords(_FileKeywords, total=False):
    rows: Span | None


class ReadingKeywords(_FrameKeywords, total=False):
    columns: Span | None


class _DeviceKeywords(TypedDict, total=False):
    sensor: SensorLike | None
    amplifiers: int | None
    spacing: int | None
    prescan: int | None
    active_columns: int | None
    gain: Numbers | None
    stages: Wholes | None
    saturation: float | None
    continuous: bool | None
    spacing_keyword: str | None
    prescan_keyword: str | None
    active_columns_keyword: str | None
    gain_keyword: str | None
    saturation_keyword: str | None


class CalibrationKeywords(_FrameKeywords, _DeviceKeywords, total=False):
    pass


class StackKeywords(_FileKeywords, _DeviceKeywords, total=False):
    overscan_columns: Span | None


class SensorKeywords(ReadingKeywords, CalibrationKeywords, total=False):
    pass


class MethodKeywords(SensorKeywords, total=False):
    correction: Correction | None
    weights: Weighting | None


class OverscanKeywords(SensorKeywords, total=False):
    overscan_columns: Span | None


class Keywords(MethodKeywords, OverscanKeywords, total=False):
    dark_current: bool | None
    dark_rows: Span | None


class _ChoosingKeywords(TypedDict, total=False):
    where: Cards | None
    files_per_readout: int | None


class CampaignKeywords(Keywords, _ChoosingKeywords, total=False):
    pass


class CampaignCalibrationKeywords(CalibrationKeywords, _ChoosingKeywords, total=False):
    pass


class DatasheetKeywords(CampaignCalibrationKeywords, total=False):
    overscan_columns: Span | None
    exposure_keyword: str | None
    min: Mapping[str, float] | None
    max: Mapping[str, float] | None


_CHECKS: dict[str, Any] = {
    "rows": _checks.span,
    "columns": _checks.span,
    "overscan_columns": _checks.span,
    "dark_rows": _checks.span,
    "samples": lambda name, value: _checks.whole(name, value, least=1),
    "skip_samples": _checks.whole,
    "threads": _checks.threads,
    "correction": _checks.text,
    "weights": _checks.text,
    "dark_current": _checks.flag,
}
_OF_SENSOR = {field.name for field in fields(Sensor)}


@dataclass(frozen=True)
class Call:
    """Checked keywords. A sensor file is read here, once, so that all frames get the same."""

    json: str
    first_row: int
    averages_samples: bool
    states_samples: bool
    # The keywords over `sensor=`, of which only the arrangement is needed in Python.
    sensor: Mapping[str, Any]
    sensor_file: str | None = None
    # The one whose gains are used, and whose error and doubts then belong to the result.
    calibration: Calibration | None = None

    @property
    def split(self) -> tuple[int, int]:
        across, down = self.sensor.get("split", "1x1").split("x")
        return int(across), int(down)

    @property
    def wants_dark_current(self) -> bool:
        body = json.loads(self.json)
        return bool(body.get("dark_current") or "dark_rows" in body)

    def reverses(self, axis: Literal["mirror", "flip"], image: int) -> bool:
        chosen = self.sensor.get(axis, ())
        return chosen == "all" or image in chosen

    def calibrated(self, found: Calibration) -> "Call":
        """The call with a calibration's settings for what it leaves out."""
        text = json.dumps(json.loads(self.json) | {"calibration": found.settings.to_dict()})
        return replace(self, json=text, calibration=self.calibration or found)


def call(keywords: Mapping[str, Any], allowed: Any = Keywords, threads: int | None = None) -> Call:
    """Checks keywords against one of the classes above. `threads` holds unless they give it."""
    for name in keywords:
        if name not in allowed.__optional_keys__:
            close = difflib.get_close_matches(name, allowed.__optional_keys__, n=1)
            hint = f": did you mean {close[0]}?" if close else ""
            raise KindError(f"{name} is not a keyword of this function{hint}")
    given = {name: value for name, value in keywords.items() if value is not None}
    body = {name: _CHECKS[name](name, value) for name, value in given.items() if name in _CHECKS}
    body.setdefault("threads", threads)
    body["given"] = Sensor(**{name: given[name] for name in given.keys() & _OF_SENSOR}).to_dict()
    sensor, file = given.get("sensor"), None
    if sensor is not None:
        if not isinstance(sensor, Sensor | Calibration):
            file = _checks.path("sensor", sensor)
        name = f"<{type(sensor).__name__}>" if file is None else printable(file)
        body["sensor"] = (name, _as_sensor(sensor, given).to_dict())
    has_its_gains = isinstance(sensor, Calibration) and not given.keys() & {"gain", "gain_keyword"}
    calibration = sensor if has_its_gains else None
    text = json.dumps(body)
    averages = body.get("samples", 1) > 1 or body.get("skip_samples", 0) > 0
    merged = body.get("sensor", (None, {}))[1] | body["given"]
    return Call(
        text, _core.check_call(text), averages, "samples" in body, merged, file, calibration
    )


def printable(name: str) -> str:
    """A file's name without the bytes that are no UTF-8."""
    return name.encode(errors="replace").decode()
