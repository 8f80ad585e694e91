"""A result's doubts, and its warnings: the library's words, with the keywords to try."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

from . import _core
from .errors import _warn

Doubt: TypeAlias = dict[str, Any]


@dataclass(frozen=True)
class Verdict:
    """Doubts, each with its severity, and their warnings in the same order."""

    doubts: tuple[Doubt, ...]
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, doubts: Iterable[Doubt]) -> Self:
        rated = json.loads(_core.rate(json.dumps(list(doubts))))
        warnings = map(_advised, rated["doubts"], rated["warnings"])
        return cls(tuple(rated["doubts"]), tuple(warnings))

    @property
    def sound(self) -> bool:
        """A warning without a doubt counts as suspect, as it does in the library."""
        are_handled = all(doubt.get("severity") == "handled" for doubt in self.doubts)
        return are_handled and len(self.warnings) <= len(self.doubts)

    def warn(self) -> None:
        for doubt, warning in zip(self.doubts, self.warnings, strict=True):
            _warn(warning, doubt["kind"], doubt["severity"])


def left_out(name: str, reason: str) -> Doubt:
    return {"kind": "frame_left_out", "name": name, "reason": reason}


def _advised(doubt: Doubt, words: str) -> str:
    keywords = _keywords(doubt)
    return f"{words} ({keywords})" if keywords else words


def _keywords(doubt: Doubt) -> str | None:
    match doubt:
        case {"kind": "in_active_area" | "in_some_frames", "doubt": inner}:
            return _keywords(inner)
        case {"kind": "outliers_kept" | "correlated_noise" | "common_noise"}:
            return 'correction="auto"'
        case {"kind": "pairs_disagree", "image": image}:
            return "flip=, mirror=" if image is None else f"exclude=[{image}]"
        case {"kind": "peak_elsewhere", "may_be_mirrored": True}:
            return 'mirror="all"'
        case {"kind": "peak_elsewhere", "ambiguous": False, "spacing": spacing, "stages": stages}:
            return f"spacing={spacing}, stages={stages}"
        case {"kind": "mirrored", "images": images, "stages": stages}:
            return f"mirror={images}, stages={stages}" if stages else f"mirror={images}"
        case {"kind": "inverted", "images": images}:
            return f"invert={images}"
        case {"kind": "flipped", "images": images}:
            return f"flip={images}"
        case {"kind": "off_the_grid", "images": images}:
            return f"exclude={images}"
        case {"kind": "slip", "usable": usable}:
            return f"rows=({usable['start']}, {usable['end']})"
        case {"kind": "wrong_edge"}:
            return "prescan=, active_columns="
        case {"kind": "excess_charge", "keep": keep}:
            return f"overscan_columns=({keep['start']}, {keep['end']})"
        case {"kind": "wrong_gain", "inverse_fits": True}:
            return 'gain_unit="electrons-per-adu", or without it'
        case {"kind": "flushed" | "row_start_differs"}:
            return "continuous=False"
    return None
