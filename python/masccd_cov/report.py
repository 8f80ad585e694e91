"""The program's report, for the results of a campaign."""

import html
import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, TypeVar

from . import _checks, _core, _frames
from ._checks import Path
from ._doubts import Doubt, left_out
from .results import Failure

# A frame of its own keeps the page's styles from the notebook's. Nothing in it may run.
_IN_A_NOTEBOOK = (
    '<div style="height:42em;resize:vertical;overflow:hidden">'
    '<iframe sandbox title="report" style="width:100%;height:100%;border:0" srcdoc="{}"></iframe>'
    "</div>"
)


@dataclass(frozen=True)
class _Run:
    """What a report tells of the call that gave a result."""

    made_by: str = "masccd_cov"
    limits: Any = None
    notes: tuple[str, ...] = ()
    # The files that were read, which a report never replaces.
    inputs: tuple[str, ...] = ()


_UNKNOWN_RUN = _Run()


class _HasReport:
    def _reported(self) -> Sequence["_Reported"]:
        raise NotImplementedError

    def save_report(self, path: Path, *, overwrite: bool = False) -> None:
        """Writes the page of the program's `--report`, whole or not at all. A notebook shows it too."""
        path, overwrite = _checks.path("path", path), _checks.flag("overwrite", overwrite)
        _frames.refuse_input(path, self._reported()[0]._run.inputs)
        _core.write_text(path, self._page(), overwrite)

    def _repr_html_(self) -> str:
        return _IN_A_NOTEBOOK.format(html.escape(self._page()))

    def _page(self) -> str:
        results = self._reported()
        run = results[0]._run
        failures = dict.fromkeys(one for result in results for one in result.failures)
        subject = {
            "results": {type(results[0]).__name__.lower(): [one._for_report() for one in results]},
            "limits": run.limits or {"min": [], "max": []},
            "failures": [{"file": one.file, "reason": one.error} for one in failures],
            "notes": run.notes,
            "made_by": run.made_by,
        }
        return _core.report(json.dumps(subject, default=asdict))


class _Reported(_HasReport):
    """One setting's result."""

    failures: tuple[Failure, ...]
    _run: _Run

    def _reported(self) -> Sequence["_Reported"]:
        return [self]

    def _for_report(self) -> dict[str, Any]:
        """The result as the library gave it, without what the report tells once for all."""
        raise NotImplementedError

    def _without_failures(self, doubts: Sequence[Doubt]) -> list[Doubt]:
        told = [left_out(one.file, one.error) | {"severity": "handled"} for one in self.failures]
        return [doubt for doubt in doubts if doubt not in told]


_Result_co = TypeVar("_Result_co", bound=_Reported, covariant=True)


class Scan(_HasReport, tuple[_Result_co, ...]):
    """A tuple with one result for each setting, and their common report."""

    def _reported(self) -> Sequence[_Reported]:
        return self

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text("\n".join(map(repr, self)))
