"""Spurious charge of a MAS-CCD from the covariance of its amplifiers (arXiv:2604.13220).

>>> import masccd_cov
>>> frame = masccd_cov.simulate(rows=500, spurious_charge=1e-4)
>>> result = masccd_cov.estimate(frame, spacing=15, active_columns=512, gain=50)
>>> abs(result.spurious_charge.value - 1e-4) < 4 * result.spurious_charge.standard_error
True
"""

from ._core import BLOCK_ROWS, VERSION
from .calibrating import calibrate
from .calibration import Calibration, CurvePoint, FrameUse, Open
from .campaign import Combined, Member, combine
from .datasheet import DarkPoint, Datasheet, FlatPoint, characterize
from .errors import (
    DataError,
    DoubtWarning,
    Error,
    ExistingFileError,
    FileError,
    FormatError,
    FrameError,
    KindError,
    MergeError,
    MissingFileError,
    SettingError,
    SuspectWarning,
)
from .measuring import discover, estimate, lag_scan, mean_charge, measure, write_fits
from .report import Scan
from .results import (
    AmplifierReport,
    Continuity,
    Curves,
    Diagnostics,
    Discovery,
    Estimate,
    Failure,
    FrameAgreement,
    LagPoint,
    LagScan,
    Line,
    MeanCharge,
    Measurement,
    PairReport,
    ProfileBin,
    Register,
)
from .sensor import Sensor
from .stacking import NoiseBudget, Stacked, stack
from .sums import Pool, Sums
from .tables import Table, table
from .theory import Plan, Sigma, plan, sigma, simulate

__version__ = VERSION
__all__ = [
    "BLOCK_ROWS",
    "AmplifierReport",
    "Calibration",
    "Combined",
    "Continuity",
    "CurvePoint",
    "Curves",
    "DarkPoint",
    "DataError",
    "Datasheet",
    "Diagnostics",
    "Discovery",
    "DoubtWarning",
    "Error",
    "Estimate",
    "ExistingFileError",
    "Failure",
    "FileError",
    "FlatPoint",
    "FormatError",
    "FrameAgreement",
    "FrameError",
    "FrameUse",
    "KindError",
    "LagPoint",
    "LagScan",
    "Line",
    "MeanCharge",
    "Measurement",
    "Member",
    "MergeError",
    "MissingFileError",
    "NoiseBudget",
    "Open",
    "PairReport",
    "Plan",
    "Pool",
    "ProfileBin",
    "Register",
    "Scan",
    "Sensor",
    "SettingError",
    "Sigma",
    "Stacked",
    "Sums",
    "SuspectWarning",
    "Table",
    "calibrate",
    "characterize",
    "combine",
    "discover",
    "estimate",
    "lag_scan",
    "mean_charge",
    "measure",
    "plan",
    "sigma",
    "simulate",
    "stack",
    "table",
    "write_fits",
]
