"""What is kept of frames: small, and enough to merge and solve them later."""

import json
import pathlib
from typing import Any, Self

from . import _checks, _core
from ._call import Weighting, printable
from ._checks import Path
from .errors import FileError, FormatError, MissingFileError
from .results import Estimate


class _Saved:
    _CORE: Any
    _core: Any

    @classmethod
    def _of(cls, core: object) -> Self:
        made = object.__new__(cls)
        made._core = core
        return made

    def to_json(self) -> str:
        """One JSON object that carries its format's version, as Rust writes and reads it."""
        return str(self._core.to_json())

    @classmethod
    def from_json(cls, text: str) -> Self:
        """Reads what `to_json` wrote. Raises `FormatError` for anything else."""
        return cls._of(cls._CORE.from_json(_checks.text("text", text)))

    def save(self, path: Path, *, overwrite: bool = False) -> None:
        """Writes `to_json` to a file, whole or not at all."""
        overwrite = _checks.flag("overwrite", overwrite)
        _core.write_text(_checks.path("path", path), self.to_json(), overwrite)

    @classmethod
    def load(cls, path: Path) -> Self:
        """Reads what `save` wrote."""
        name = _checks.path("path", path)
        try:
            return cls.from_json(pathlib.Path(name).read_text("utf-8-sig", errors="replace"))
        except OSError as error:
            kind = MissingFileError if isinstance(error, FileNotFoundError) else FileError
            raise kind(f"{name}: cannot read it: {error.strerror}") from None
        except FormatError as error:
            raise FormatError(f"{name}: {error}") from None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).from_json, (self.to_json(),)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and self.to_json() == other.to_json()


class Sums(_Saved):
    """The sums of some rows of one frame, from `measure`. Their size does not grow with rows."""

    _CORE = _core.Sums

    def __init__(self) -> None:
        raise TypeError("Sums come from measure, Sums.load or Sums.from_json")

    def __repr__(self) -> str:
        seen = json.loads(self.to_json())["rows_seen"]
        return f"<Sums of rows {', '.join('{start}:{end}'.format(**rows) for rows in seen)}>"

    def join(self, *others: "Sums") -> "Sums":
        """These and other rows of the same frame.

        Raises `MergeError` if the sensors, settings or widths differ, or a row is in two.
        """
        joined = self._core
        for other in others:
            joined = joined.join(_checks.instance("others", other, Sums)._core)
        return Sums._of(joined)

    def estimate(self, weights: Weighting | None = None) -> Estimate:
        """Solves them, under the weights that they were measured for unless others are given."""
        return _solved(self._core.estimate(_checks.optional(_checks.text, "weights", weights)))


class Pool(_Saved):
    """Many frames of one sensor under one setting. Of each it keeps a name and a few numbers.

    Args:
        gains_may_differ: Accepts frames whose gains differ, as when each header holds its own.
    """

    _CORE = _core.Pool

    def __init__(self, *, gains_may_differ: bool = False) -> None:
        self._core = _core.Pool.empty(_checks.flag("gains_may_differ", gains_may_differ))

    def __repr__(self) -> str:
        return f"<Pool of {self.frames} frames>"

    @property
    def frames(self) -> int:
        """The frames that it holds."""
        return int(self._core.frames())

    def add(self, frame: Sums, name: str | None = None) -> Estimate:
        """Adds a frame, and returns its own estimate. One that raises adds nothing.

        Warnings call it by its `name`, or else `frame N`, from 1. A frame that the pool holds
        already is counted once, with a warning.
        """
        name = None if name is None else printable(_checks.text("name", name))
        grown, alone = self._core.add(_checks.instance("frame", frame, Sums)._core, name)
        estimate = _solved(alone)
        self._core = grown
        return estimate

    def merge(self, *others: "Pool") -> "Pool":
        """A new pool of all their frames. Raises `MergeError` for other sensors or settings."""
        merged = self._core
        for other in others:
            merged = merged.merge(_checks.instance("others", other, Pool)._core)
        return Pool._of(merged)

    def estimate(self) -> Estimate:
        """The estimate from all frames, which names those that disagree with the rest."""
        return _solved(self._core.estimate())


def _solved(text: str) -> Estimate:
    estimate = Estimate._of(json.loads(text))
    estimate._verdict.warn()
    return estimate
