"""Results. Their attributes are the fields of the program's JSON.

They are to be read, not constructed: any release may add fields.
"""

import json
import re
from collections.abc import Sequence
from dataclasses import InitVar, asdict, dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from . import _core
from ._display import _Printed, after_cards
from ._doubts import Doubt, Verdict
from .sensor import Sensor

if TYPE_CHECKING:
    from .calibration import Calibration


@dataclass(frozen=True)
class Measurement:
    """A value, which may be negative, and one standard deviation of it.

    `float()` gives the value. A number's format applies to both: `f"{charge:.2e}"`.
    """

    value: float
    standard_error: float

    def __str__(self) -> str:
        return _core.describe("Measurement", json.dumps(asdict(self)))

    def __float__(self) -> float:
        return float(self.value)

    def __format__(self, spec: str) -> str:
        if re.fullmatch(r"(.?[<>^])?\d*s?", spec):
            return format(str(self), spec)
        return f"{self.value:{spec}} ± {format(self.standard_error, spec).strip().lstrip('+')}"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


@dataclass(frozen=True)
class Failure:
    """A frame that was left out, and why."""

    file: str
    error: str


@dataclass(frozen=True)
class Register:
    """The serial register, fitted to the pairs' covariances.

    `c_ij = (first_stage_charge + (i − 1)·stage_charge)·(1 − transfer_loss)^(j − i)`

    Attributes:
        first_stage_charge: The e⁻ in a packet of the overscan at stage 1.
        stage_charge: The e⁻ that it gains from one stage to the next.
        transfer_loss: The share of its charge that falls behind on that way.
    """

    first_stage_charge: Measurement
    stage_charge: Measurement
    transfer_loss: Measurement


@dataclass(frozen=True)
class PairReport:
    """One pair of stages. Covariances are in e⁻², and `None` where they were not measured."""

    i: int
    j: int
    count: int
    covariance: float | None
    noise_phase: float | None
    weight: float
    transfers: float
    spurious_charge: Measurement | None


@dataclass(frozen=True)
class AmplifierReport:
    """One amplifier. `read_noise` is in e⁻; `status` is used, excluded, dead, wild or no_window."""

    stage: int
    image: int
    status: str
    read_noise: float | None
    pixels: int
    invalid: int
    outliers: int


@dataclass(frozen=True)
class Line:
    """A spectral line that was removed, in cycles per pixel, and from how many rows."""

    frequency: float
    rows: int


@dataclass(frozen=True)
class FrameAgreement:
    """The frames' own spurious charges against their weighted mean."""

    chi_square: float
    degrees_of_freedom: int
    probability: float


@dataclass(frozen=True)
class ProfileBin:
    """`width` columns of the overscan from `column` on, as stage 1 records them.

    `charge` is the e⁻ in a packet in the `rows` that used them, and `cut_charge` that in the
    `cut_rows` that left them out. Each is `None` without such rows.
    """

    column: int
    width: int
    charge: Measurement | None
    rows: int
    cut_charge: Measurement | None
    cut_rows: int


@dataclass(frozen=True)
class LagPoint:
    """The pairs' mean covariance after cleaning, in e⁻², `offset` pixels from the charge phase."""

    offset: int
    covariance: Measurement


@dataclass(frozen=True)
class Continuity:
    """The spurious charge from each kind of product in a stream; `None` for a kind that it lacks.

    Attributes:
        overscan: Both stages read the packet in the overscan.
        across: The later one reads it in the next row. A flushed register has no charge here.
        row_start: Both read it at the start of the next row.
    """

    overscan: Measurement | None
    across: Measurement | None
    row_start: Measurement | None


@dataclass(frozen=True)
class Diagnostics:
    """The checks on an estimate.

    Attributes:
        doubts: Each is a dict with a `kind` and a `severity`, "handled" or "suspect", for scripts.
        rows_filtered: The rows whose noise was not white, and was filtered.
        shared_noise: What the control pairs took off the value, in e⁻ per pixel per transfer.
        widening: About the factor by which the error grew, for noise that is left in `lag_scan`.
        edge: The prescan plus the active columns, as the pixels show them; `None` if too dark.
        profile: The charge along the overscan. Empty unless the correction is `"auto"`.
        lag_scan: The lag scan after cleaning. Likewise.
        continuity: The check of `continuous=True`, or `None`.
    """

    significance: float
    chi_square: float | None
    degrees_of_freedom: int
    probability: float | None
    rows_removed: int
    rows_decorrelated: int
    lines: tuple[Line, ...]
    frame_agreement: FrameAgreement | None
    doubts: tuple[dict[str, Any], ...] = field(hash=False)
    rows_filtered: int = 0
    shared_noise: float = 0.0
    widening: float = 1.0
    edge: int | None = None
    profile: tuple[ProfileBin, ...] = field(default=(), repr=False)
    lag_scan: tuple[LagPoint, ...] = field(default=(), repr=False)
    continuity: Continuity | None = None


@dataclass(frozen=True, kw_only=True, repr=False)
class _OfPairs(_Printed):
    rows: int
    pairs: tuple[PairReport, ...]
    amplifiers: tuple[AmplifierReport, ...]
    warnings: tuple[str, ...]
    file: str | None = field(default=None, compare=False)
    notes: tuple[str, ...] = field(default=(), compare=False)
    sources: dict[str, Any] | None = field(default=None, compare=False)
    sound: bool = field(init=False, default=False)

    @property
    def covariances(self) -> NDArray[np.float64]:
        """C: each pair's covariance in e⁻², in u order; NaN where there is none."""
        return np.array([pair.covariance for pair in self.pairs], dtype=np.float64)

    @property
    def pair_weights(self) -> NDArray[np.float64]:
        """A: each pair's weight, in u order."""
        return np.array([pair.weight for pair in self.pairs])

    def __post_init__(self) -> None:
        object.__setattr__(self, "sound", self._verdict.sound)

    @property
    def _verdict(self) -> Verdict:
        holder: Any = getattr(self, "diagnostics", self)
        return Verdict(holder.doubts, self.warnings)

    @classmethod
    def _of(cls, found: dict[str, Any], doubts: Sequence[Doubt] = (), /, **more: Any) -> Self:
        """`doubts` follow the library's own."""
        holder = found.get("diagnostics", found)
        verdict = Verdict.of([*holder["doubts"], *doubts])
        holder["doubts"], found["warnings"] = verdict.doubts, verdict.warnings
        known = {field.name for field in fields(cls) if field.init}
        return cls(**{name: _typed(name, found[name]) for name in found.keys() & known} | more)

    def _json(self, kind: type) -> str:
        """What the library reads as a result of that kind, without the notes."""
        own = {field.name: getattr(self, field.name) for field in fields(kind)}
        return json.dumps(own | {"notes": (), "calibration": None}, default=asdict)

    def _text(self, kind: type) -> str:
        # The notes come last, after the sources that some of them speak of.
        lines = [_core.describe(kind.__name__, self._json(kind))]
        if self.sources:
            lines.append(_core.describe("Sources", json.dumps(self.sources)))
        return "\n".join(lines + [f"note: {note}" for note in self.notes])


@dataclass(frozen=True, kw_only=True, repr=False)
class Estimate(_OfPairs):
    """The spurious charge of a frame, with what it rests on. It prints as a report.

    Attributes:
        spurious_charge: In e⁻ per pixel per transfer.
        gain_error: The part of its standard error that comes from calibrated gains, and that all
            results of one calibration share. `None` if the gains count as exact.
        calibration: The one that `calibrate=True` made or `sensor=` gave, or `None`.
        dark_current: In e⁻ per pixel, if it was asked for.
        dark_pairs: The pairs of frames whose differences gave it. With 0 it comes from single
            frames, and holds the variance of any fixed pattern too.
        register: Where the charge is made; `None` with fewer than three amplifiers.
        correction: The correction that was made.
        weights: The name of the weights that were used; `pair_weights` has their values.
        frames: The frames that were combined.
        rows: The rows that were used.
        pairs: Every pair of amplifiers that are not excluded, in u order.
        amplifiers: Every amplifier, in stage order.
        diagnostics: The checks on the result.
        warnings: What is doubtful, in words.
        sound: Whether no doubt is suspect, those about its files included.
        file: The frame's first file, if it came from files.
        notes: What the reader did, what was assumed, and that no peak confirmed the settings.
        sources: Each setting of the sensor, and where it came from.
    """

    spurious_charge: Measurement
    dark_current: Measurement | None
    correction: str
    weights: str
    frames: int
    diagnostics: Diagnostics
    register: Register | None = None
    gain_error: float | None = None
    calibration: "Calibration | None" = field(default=None, compare=False)
    dark_pairs: int = 0

    @property
    def distances(self) -> NDArray[np.float64]:
        """D: each pair's transfers, in u order."""
        return np.array([pair.transfers for pair in self.pairs])

    def __str__(self) -> str:
        return self._text(Estimate)

    def __repr__(self) -> str:
        charge = f"{self.spurious_charge} e⁻/pixel/transfer"
        name = type(self).__name__ + after_cards(getattr(self, "setting", {}))
        return f"<{name}: {charge}, {len(self.warnings)} warnings>"

    def to_dict(self) -> dict[str, Any]:
        """One flat row for `pandas.DataFrame`. `dataclasses.asdict` gives everything, nested."""
        checks = self.diagnostics
        return {
            "file": self.file,
            **_flat("spurious_charge", self.spurious_charge),
            **_flat("dark_current", self.dark_current),
            "correction": self.correction,
            "weights": self.weights,
            "frames": self.frames,
            "rows": self.rows,
            "significance": checks.significance,
            "chi_square": checks.chi_square,
            "degrees_of_freedom": checks.degrees_of_freedom,
            "probability": checks.probability,
            "warnings": "\n".join(self.warnings),
            **_flat_register(self.register),
            "gain_error": self.gain_error,
            "sound": self.sound,
            "dark_pairs": self.dark_pairs,
        }


@dataclass(frozen=True, kw_only=True, repr=False)
class MeanCharge(_OfPairs):
    """The mean charge of a region, in e⁻ per pixel. The rest is as in `Estimate`.

    Each of `doubts` is a dict with a `kind` and a `severity`, as in `Diagnostics`.
    """

    mean_charge: Measurement
    doubts: tuple[dict[str, Any], ...] = field(default=(), hash=False)

    def __str__(self) -> str:
        return self._text(MeanCharge)

    def __repr__(self) -> str:
        return f"<MeanCharge: {self.mean_charge} e⁻/pixel, {len(self.warnings)} warnings>"

    def to_dict(self) -> dict[str, Any]:
        """One flat row for `pandas.DataFrame`."""
        charge = _flat("mean_charge", self.mean_charge)
        return {
            "file": self.file,
            **charge,
            "rows": self.rows,
            "warnings": "\n".join(self.warnings),
            "sound": self.sound,
        }


@dataclass(frozen=True)
class Discovery(_Printed):
    """The spacing and the cabling that a frame shows.

    Attributes:
        spacing: The pixels between two stages.
        stages: The stage, from 1, of each image in file order.
        significance: The height of the charge peak, in standard errors.
        rows: The rows that were read.
        by_elimination: The dead or excluded image, if any, that took the stage left free.
    """

    spacing: int
    stages: tuple[int, ...]
    significance: float
    rows: int
    by_elimination: int | None
    _read_as: InitVar[Sensor | None] = None

    def __post_init__(self, _read_as: Sensor | None) -> None:
        # The stages hold only for images that are split and mirrored as these were.
        object.__setattr__(self, "_start", _read_as or Sensor())

    def __str__(self) -> str:
        return _core.describe("Discovery", json.dumps(asdict(self)))

    @property
    def sensor(self) -> Sensor:
        """The start of a sensor: it lacks the prescan, the active columns and the gains."""
        start: Sensor = vars(self).get("_start", Sensor())
        return replace(start, amplifiers=len(self.stages), spacing=self.spacing, stages=self.stages)

    def to_dict(self) -> dict[str, Any]:
        """One row for `pandas.DataFrame`."""
        return asdict(self)


@dataclass(frozen=True, eq=False, repr=False)
class Curves:
    """Covariances in e⁻² against τ′; NaN where there is no window, or an amplifier is dead.

    Attributes:
        pairs: Of shape (pairs, offsets).
        mean: The plain mean of the pairs.
        standard_error: Of that mean, for independent pixels: shared noise scatters it more.
    """

    pairs: NDArray[np.float64]
    mean: NDArray[np.float64]
    standard_error: NDArray[np.float64]

    def __repr__(self) -> str:
        return f"<Curves of {len(self.pairs)} pairs at {len(self.mean)} offsets>"

    @classmethod
    def _of(cls, found: dict[str, Any]) -> Self:
        value, error = (
            np.array([point and point[name] for point in found["mean"]], dtype=np.float64)
            for name in ("value", "standard_error")
        )
        return cls(np.array(found["pairs"], dtype=np.float64), value, error)


@dataclass(frozen=True, eq=False, repr=False)
class LagScan:
    """Every pair's covariance at `τ = (j − i)·spacing + τ′`. Charge peaks at τ′ = 0 alone.

    Attributes:
        offsets: τ′, in pixels.
        pairs: The stages (i, j), of shape (pairs, 2).
        charge_phase: At τ.
        noise_phase: At −τ.
        corrected: The first less the second.
    """

    offsets: NDArray[np.int64]
    pairs: NDArray[np.int64]
    charge_phase: Curves
    noise_phase: Curves
    corrected: Curves

    def __repr__(self) -> str:
        return f"<LagScan of {len(self.pairs)} pairs, from {self.offsets[0]} to {self.offsets[-1]}>"

    def to_dict(self) -> dict[str, NDArray[Any]]:
        """The means as columns for `pandas.DataFrame`, with a row for each offset."""
        columns: dict[str, NDArray[Any]] = {"offset": self.offsets}
        for name in _PHASES:
            curves = getattr(self, name)
            columns |= {name: curves.mean, f"{name}_error": curves.standard_error}
        return columns


_PHASES = ("charge_phase", "noise_phase", "corrected")
_CLASSES: dict[str, type] = {
    "spurious_charge": Measurement,
    "dark_current": Measurement,
    "mean_charge": Measurement,
    "first_stage_charge": Measurement,
    "stage_charge": Measurement,
    "transfer_loss": Measurement,
    "charge": Measurement,
    "cut_charge": Measurement,
    "covariance": Measurement,
    "gain": Measurement,
    "third_cumulant": Measurement,
    "photon_transfer": Measurement,
    "full_well": Measurement,
    "serial_cti": Measurement,
    "stage_loss": Measurement,
    "dark_rate": Measurement,
    "parallel_charge": Measurement,
    "overscan": Measurement,
    "across": Measurement,
    "row_start": Measurement,
    "continuity": Continuity,
    "register": Register,
    "profile": ProfileBin,
    "lag_scan": LagPoint,
    "pairs": PairReport,
    "amplifiers": AmplifierReport,
    "diagnostics": Diagnostics,
    "lines": Line,
    "frame_agreement": FrameAgreement,
}


def _typed(name: str, value: Any) -> Any:
    """A field of the JSON as its class. Fields that either of them lacks are left out."""
    if isinstance(value, list):
        return tuple([_typed(name, item) for item in value])
    if not isinstance(value, dict) or name not in _CLASSES:
        return value
    kind: Any = _CLASSES[name]
    return kind(**{key: _typed(key, value[key]) for key in kind.__match_args__ if key in value})


def _flat(name: str, measurement: Measurement | None) -> dict[str, float | None]:
    if measurement is None:
        return {name: None, f"{name}_error": None}
    return {name: measurement.value, f"{name}_error": measurement.standard_error}


def _flat_register(register: Register | None) -> dict[str, float | None]:
    columns: dict[str, float | None] = {}
    for name in Register.__match_args__:
        columns |= _flat(name, getattr(register, name, None))
    return columns


def _flat_setting(row: dict[str, Any], setting: dict[str, float | str]) -> dict[str, Any]:
    """The row with a last column for each card. None takes the place of an earlier one."""
    return row | {f"setting.{key}" if key in row else key: value for key, value in setting.items()}
