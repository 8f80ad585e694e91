"""The result of a calibration, and its uses."""

import json
import math
from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any, Self, TypeAlias, TypeVar

from . import _checks, _core
from ._checks import Path
from ._display import _Printed, after_cards
from ._doubts import Doubt, Verdict
from .results import Estimate, Failure, Measurement, _flat, _flat_setting, _typed
from .sensor import Sensor

_Result = TypeVar("_Result", bound=Estimate)


@dataclass(frozen=True)
class Open:
    """Settings or figures that the frames cannot tell, why, and what kind of frame would tell them."""

    settings: tuple[str, ...]
    reason: str

    def __str__(self) -> str:
        return f"the frames do not tell {', '.join(self.settings)}: {self.reason}"


@dataclass(frozen=True)
class FrameUse:
    """One frame of a calibration, and what became of it.

    Attributes:
        index, name: Its place from 0, and its first file or `frame N`.
        kind: What its pixels show: `flat`, `scene`, `dark` (a bias too), `saturated` or `blank`.
        rows, columns: Of each image.
        level, noise: Its light above the overscan, and the noise of that, in ADU.
        paired_with: The frame that it was paired with, for photon transfer.
        remark: Why it was not used for all that such a frame can tell.
        has_other_gains: Whether it must not be measured with the gains that were found.
    """

    index: int
    name: str
    kind: str
    rows: int
    columns: int
    level: float
    noise: float
    paired_with: str | None
    remark: str | None
    has_other_gains: bool


@dataclass(frozen=True)
class CurvePoint:
    """A point of the photon transfer curve: the packets of one level in one pair of flats.

    The `level` is in e⁻ and the `variance` in e⁻², and they are equal while the pixels are linear.
    """

    frames: tuple[int, ...]
    level: float
    variance: Measurement
    is_used: bool


@dataclass(frozen=True, kw_only=True, repr=False)
class Calibration(_Printed):
    """A sensor's settings, as they were given or as its frames show them. It prints as a report.

    Attributes:
        amplifiers, spacing, stages, prescan, active_columns: As in `Sensor`; `None` if open.
        gain: Each image's, in ADU per electron. One that is left out has `None`, and one that was
            given a standard error of 0.
        gain_covariance: Of the gains' relative errors. Empty unless they were measured.
        third_cumulant, photon_transfer: The mean gain by each way alone, or `None`.
        mirror, invert, exclude: Such images, from 1 in file order.
        frames, rows, pairs_of_flats: What was used.
        files: What each frame that could be read was taken for.
        curve: The photon transfer curve, pair after pair.
        open: What the frames cannot tell. Empty if the sensor is complete.
        warnings: What contradicts a given setting, or is doubtful.
        doubts: The same as dicts, each with a `kind` and a `severity`.
        sound: Whether none is suspect. What is `open` is no doubt.
        notes: What is worth knowing and is no fault.
        given: What the calibration was told.
        failures: The frames that could not be read, or are of another sensor.
        setting: The cards that its frames share, if `calibrate` has grouped them.
    """

    amplifiers: int
    spacing: int | None
    stages: tuple[int, ...] | None
    prescan: int | None
    active_columns: int | None
    gain: tuple[Measurement | None, ...] | None
    gain_covariance: tuple[tuple[float, ...], ...]
    third_cumulant: Measurement | None
    photon_transfer: Measurement | None
    mirror: tuple[int, ...]
    invert: tuple[int, ...]
    exclude: tuple[int, ...]
    frames: int
    rows: int
    pairs_of_flats: int
    open: tuple[Open, ...]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    given: Sensor
    failures: tuple[Failure, ...] = ()
    doubts: tuple[dict[str, Any], ...] = field(default=(), hash=False)
    # The same pixels give the same calibration, whatever their names.
    files: tuple[FrameUse, ...] = field(default=(), compare=False)
    curve: tuple[CurvePoint, ...] = ()
    setting: dict[str, float | str] = field(default_factory=dict, hash=False)
    sound: bool = field(init=False, default=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "sound", self._verdict.sound)

    @classmethod
    def _of(cls, found: dict[str, Any]) -> Self:
        known = {one.name for one in fields(cls) if one.init} & found.keys()
        typed = {name: _typed(name, found[name]) for name in known}
        typed["open"] = tuple(Open(tuple(one["settings"]), one["reason"]) for one in found["open"])
        typed["files"] = tuple(FrameUse(**one) for one in found["files"])
        typed["curve"] = tuple(
            CurvePoint(
                **one | {"frames": tuple(one["frames"]), "variance": Measurement(**one["variance"])}
            )
            for one in typed["curve"]
        )
        typed["given"] = Sensor(**found["given"])
        return cls(**typed)._with_doubts([])

    def _with_doubts(self, more: Sequence[Doubt]) -> Self:
        verdict = Verdict.of([*self.doubts, *more])
        return replace(self, doubts=verdict.doubts, warnings=verdict.warnings)

    @property
    def _verdict(self) -> Verdict:
        return Verdict(self.doubts, self.warnings)

    def _json(self) -> str:
        return json.dumps(asdict(self))

    def __str__(self) -> str:
        return _core.describe("Calibration", self._json())

    def __repr__(self) -> str:
        lacking = ", ".join(name for one in self.open for name in one.settings) or "nothing"
        frames = f"{self.frames} frames{after_cards(self.setting)}"
        return f"<Calibration of {frames}: {lacking} open, {len(self.warnings)} warnings>"

    def to_dict(self) -> dict[str, Any]:
        """One flat row for `pandas.DataFrame`, with a last column for each card of the setting."""
        names = ("frames", "spacing", "prescan", "active_columns", "stages")
        row = {name: getattr(self, name) for name in (*names, "mirror", "invert", "exclude")}
        for image, gain in enumerate(self.gain or [None] * self.amplifiers, start=1):
            row |= _flat(f"gain_{image}", gain)
        row |= {"warnings": "\n".join(self.warnings), "sound": self.sound}
        return _flat_setting(row, self.setting)

    @property
    def settings(self) -> Sensor:
        """What was given, with all that was found. It lacks what is open."""
        return Sensor(**json.loads(_core.calibrated_settings(self._json(), False)))

    @property
    def sensor(self) -> Sensor:
        """The complete sensor. Raises `DataError`, with the reasons, if a setting is open."""
        return Sensor(**json.loads(_core.calibrated_settings(self._json(), True)))

    def save(self, path: Path, *, overwrite: bool = False) -> None:
        """Writes `settings` as a sensor file, with a warning and a commented line for what is open."""
        self.settings.save(path, overwrite=overwrite)
        if lacking := [name for one in self.open for name in one.settings]:
            Verdict.of([{"kind": "incomplete_sensor_file", "settings": lacking}]).warn()

    def widen(self, estimate: _Result) -> _Result:
        """An estimate that was made with `sensor`, with the gains' error added as its `gain_error`.

        Combine frames first, since that error does not fall with their number. An estimate that
        has it already stays as it is.
        """
        _checks.instance("estimate", estimate, Estimate)
        found = json.loads(_core.widen(self._json(), estimate._json(Estimate)))
        changed = ("spurious_charge", "gain_error", "dark_current", "register")
        return replace(estimate, **{name: _typed(name, found[name]) for name in changed})

    def _finish(self, estimate: _Result) -> _Result:
        """A result that was measured with its gains, with their error and its doubts."""
        self._verdict.warn()
        checks = replace(estimate.diagnostics, doubts=estimate.diagnostics.doubts + self.doubts)
        warnings = estimate.warnings + self.warnings
        return replace(
            self.widen(estimate), diagnostics=checks, warnings=warnings, calibration=self
        )

    def _scaled(self, charge: Measurement) -> Measurement:
        """A covariance's charge with the error of the gains, whose square it is divided by."""
        shares = [gain.standard_error / gain.value for gain in self.gain or () if gain]
        of_gains = 2 * charge.value * sum(shares) / max(len(shares), 1)
        return replace(charge, standard_error=math.hypot(charge.standard_error, of_gains))


SensorLike: TypeAlias = Sensor | Calibration | Path


def _as_sensor(sensor: SensorLike, given: Collection[str] = ()) -> Sensor:
    """A calibration may have left open only the settings that are `given` beside it."""
    if isinstance(sensor, Calibration):
        lacking = {name for one in sensor.open for name in one.settings}
        is_completed = all(name in given or f"{name}_keyword" in given for name in lacking)
        return sensor.settings if is_completed else sensor.sensor
    return sensor if isinstance(sensor, Sensor) else Sensor.load(sensor)
