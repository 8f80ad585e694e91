"""What can go wrong. Every message names the cause and what to change."""

import os
import sys
import warnings
from types import FrameType


class Error(Exception):
    """The base of every exception of this package."""


class SettingError(Error, ValueError):
    """A setting is missing or impossible, whatever the frame."""


class KindError(Error, TypeError):
    """A frame or a setting is of the wrong type, or a keyword is unknown."""


class FrameError(Error, ValueError):
    """The frame's shape does not fit the settings, or the cuts leave none of it."""


class DataError(Error, ValueError):
    """The pixels give no answer: too few are valid, or Σ cannot be solved."""


class MergeError(Error, ValueError):
    """Two sums or pools do not belong together."""


class FormatError(Error, ValueError):
    """Saved sums are of another kind, of a newer version, or damaged."""


class FileError(Error, OSError):
    """A file could not be read or written."""


class MissingFileError(FileError, FileNotFoundError):
    """A file or its folder does not exist."""


class ExistingFileError(FileError, FileExistsError):
    """A file exists, and `overwrite` was not given."""


class DoubtWarning(UserWarning):
    """A reason to look twice at a result. The result's `warnings` hold the same text.

    Attributes:
        kind: That of the result's doubt. It is `"open"` for a setting that the frames cannot tell,
            and `"not_arranged"` for a simulated frame that lacks its sensor's arrangement.
        severity: `"suspect"` in a `SuspectWarning`, and otherwise `"handled"`.
    """

    kind: str = ""
    severity: str = "handled"


class SuspectWarning(DoubtWarning):
    """A doubt for which the value or its error may be wrong, so that the result is not `sound`."""

    severity: str = "suspect"


def _warn(words: str, kind: str, severity: str = "handled") -> None:
    """Warns from the first line on the stack that is not this package's."""
    package = os.path.dirname(__file__) + os.sep
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warning = (DoubtWarning if severity == "handled" else SuspectWarning)(words)
    warning.kind = kind
    warnings.warn(warning, stacklevel=level)
