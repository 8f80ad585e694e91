"""What needs no frame: the simulator, Σ and the plan of a measurement."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from . import _checks, _core
from ._call import Correction, Weighting
from ._checks import Numbers, number, optional, several, text, whole
from .calibration import SensorLike, _as_sensor
from .errors import KindError, _warn
from .sensor import Sensor
from .stacking import NoiseBudget


def simulate(
    sensor: SensorLike | None = None,
    *,
    rows: int = 6000,
    columns: int = 900,
    spurious_charge: float = 1e-4,
    stage_charge: float | None = None,
    transfer_loss: float = 0.0,
    continuous: bool | None = None,
    dark_current: float = 0.0,
    serial_cti: float | None = None,
    brighter_fatter: float | None = None,
    full_well: float | None = None,
    converter_top: float | None = None,
    active_rows: int = 1024,
    read_noise: Numbers = 4.0,
    offset: Numbers = 20_000.0,
    noise: str | Sequence[str] = (),
    seed: int = 0,
    dtype: DTypeLike = np.float32,
    threads: int | None = None,
) -> NDArray[Any]:
    """A seeded frame of (amplifiers, rows, columns) in ADU. The defaults are the paper's readout.

    Args:
        sensor: `Sensor.paper()` unless given. The frame is never split, mirrored, flipped or inverted.
        rows: Of each image.
        columns: Of each image, prescan and overscan included.
        spurious_charge: In e⁻ per pixel per transfer.
        stage_charge: The e⁻ that a packet gains from one stage to the next. It is
            `spurious_charge` times the spacing unless given.
        transfer_loss: The chance that an electron falls one packet behind on that way.
        continuous: Whether the rows are one stream, whatever the sensor says. If not, the register
            is flushed between them.
        dark_current: In e⁻ per active pixel. Thousands make an even flat.
        serial_cti: The chance that one of those falls behind, for each transfer to stage 1.
        brighter_fatter: The share of a flat's variance that moves to the neighbours, for each e⁻.
        full_well, converter_top: The most e⁻ in an active pixel, and the highest reading in ADU.
        active_rows: How many rows, from the first, hold dark charge.
        read_noise: In e⁻ rms: one for all, or one for each image in file order.
        offset: In ADU, likewise.
        noise: Further noises, as the program's `--noise` takes them: `"sine:amplitude=2"`.
        seed: Within one release, the same seed gives the pixels that the program's `simulate` writes.
        dtype: float32, float64, or int32, which rounds.
        threads: All cores unless given.
    """
    try:
        name = str(np.dtype(dtype))
    except TypeError as error:
        raise KindError(f"dtype: {error}") from None
    sensor = Sensor.paper() if sensor is None else _as_sensor(sensor)
    if sensor.mirror or sensor.flip or sensor.invert or sensor.split not in (None, "1x1"):
        _warn(
            "the frame is in readout order: measure it without the sensor's arrangement",
            "not_arranged",
        )
    conditions = {
        "sensor": sensor.to_dict() | Sensor(continuous=continuous).to_dict(),
        "rows": whole("rows", rows),
        "columns": whole("columns", columns),
        "spurious_charge": number("spurious_charge", spurious_charge),
        "stage_charge": optional(number, "stage_charge", stage_charge),
        "transfer_loss": number("transfer_loss", transfer_loss),
        "dark_current": number("dark_current", dark_current),
        "serial_cti": optional(number, "serial_cti", serial_cti),
        "brighter_fatter": optional(number, "brighter_fatter", brighter_fatter),
        "full_well": optional(number, "full_well", full_well),
        "converter_top": optional(number, "converter_top", converter_top),
        "active_rows": whole("active_rows", active_rows),
        "read_noise": several(number)("read_noise", read_noise),
        "offset": several(number)("offset", offset),
        "noise": several(text)("noise", noise),
        "seed": whole("seed", seed, most=2**64 - 1),
        "threads": optional(_checks.threads, "threads", threads),
    }
    return _core.simulate(json.dumps(conditions), name)


@dataclass(frozen=True, kw_only=True)
class Plan:
    """What was given to `plan`, what follows from it, and `None` for the rest.

    `precision` is one standard error in e⁻ per pixel per transfer, and `pixels` are the overscan
    pixels of each pair. Those with `paper_` are by the paper's formula, for equal noises only.
    `noise` is that of the stacked image, for a wide overscan unless `columns` are given.
    """

    paper_pixels: int | None = None
    pixels: int | None
    rows: int | None
    columns: int | None
    paper_precision: float | None = None
    precision: float
    correction: str
    weights: str
    noise: NoiseBudget | None = None
    continuous: bool = False

    def to_dict(self) -> dict[str, Any]:
        """One row for `pandas.DataFrame`."""
        row = asdict(self)
        noise = row.pop("noise") or {}
        return row | {f"noise_{part.name}": noise.get(part.name) for part in fields(NoiseBudget)}


def plan(
    sensor: SensorLike | None = None,
    *,
    read_noise: Numbers,
    amplifiers: int | None = None,
    spacing: int | None = None,
    prescan: int | None = None,
    active_columns: int | None = None,
    continuous: bool | None = None,
    spurious_charge: float = 0.0,
    precision: float | None = None,
    pixels: int | None = None,
    rows: int | None = None,
    columns: int | None = None,
    correction: Correction = "none",
    weights: Weighting = "optimal",
) -> Plan:
    """The frame that a precision needs, or the precision that a frame gives, in white noise.

    Give `precision` (with `columns`, to get the rows), or `pixels`, or `rows` and `columns`.

    Args:
        sensor: The geometry, which the keywords up to `continuous` override. It needs no gain.
        read_noise: Read noise in e⁻ rms: one for all, or one for each image in file order.
        spurious_charge: The charge that you expect, in e⁻ per pixel per transfer.
        correction: The one whose cost to allow for; likewise `weights`. `"auto"`, the default
            of `estimate`, needs a few per cent more rows than `"none"`.
    """
    geometry = Sensor(
        amplifiers=amplifiers,
        spacing=spacing,
        prescan=prescan,
        active_columns=active_columns,
        continuous=continuous,
    )
    asked = {
        "precision": optional(number, "precision", precision),
        "pixels": optional(whole, "pixels", pixels),
        "rows": optional(whole, "rows", rows),
        "columns": optional(whole, "columns", columns),
        "correction": text("correction", correction),
        "weights": text("weights", weights),
    }
    base = Sensor() if sensor is None else _as_sensor(sensor)
    expected = _expected(base, geometry, read_noise, spurious_charge)
    found = json.loads(_core.plan(json.dumps(expected | asked)))
    found["noise"] = found["noise"] and NoiseBudget(**found["noise"])
    return Plan(**asked | found)


@dataclass(frozen=True, eq=False, repr=False)
class Sigma:
    """How the covariances of a frame's overscan scatter: what weights are made from.

    Attributes:
        pairs: The stages (i, j) of the pairs that have a window, in u order.
        distances: D, for those pairs.
        matrix: Σ, in e⁻⁴.
    """

    pairs: NDArray[np.int64]
    distances: NDArray[np.float64]
    matrix: NDArray[np.float64]

    def __repr__(self) -> str:
        return f"<Sigma of {len(self.pairs)} pairs>"

    def optimal_weights(self) -> NDArray[np.float64]:
        """`Σ⁻¹D/(DᵀΣ⁻¹D)`: the weights of least variance."""
        return _core.weights(_floats(self.distances), _floats(self.matrix))

    def simple_weights(self) -> NDArray[np.float64]:
        """`1/(N_c·D)`: the plain mean of the pairs' own estimates."""
        return _core.weights(_floats(self.distances), None)


def sigma(
    sensor: SensorLike,
    *,
    read_noise: Numbers,
    rows: int,
    columns: int,
    spurious_charge: float = 0.0,
    correction: Correction = "none",
) -> Sigma:
    """Σ for a frame of this size, in white read noise. The arguments are as for `plan`."""
    asked = {
        "rows": whole("rows", rows, least=1),
        "columns": whole("columns", columns),
        "correction": text("correction", correction),
    }
    expected = _expected(_as_sensor(sensor), Sensor(), read_noise, spurious_charge)
    pairs, distances, matrix = _core.sigma(json.dumps(expected | asked))
    return Sigma(np.array(pairs), distances, matrix)


def _expected(sensor: Sensor, over: Sensor, read_noise: Numbers, charge: float) -> dict[str, Any]:
    settings = sensor.to_dict() | over.to_dict()
    # The noise is in electrons already.
    settings.setdefault("gain", [1.0])
    return {
        "sensor": settings,
        "read_noise": several(number)("read_noise", read_noise),
        "spurious_charge": number("spurious_charge", charge),
    }


def _floats(values: NDArray[Any]) -> NDArray[np.float64]:
    return np.require(values, np.float64, ["C", "A"])
