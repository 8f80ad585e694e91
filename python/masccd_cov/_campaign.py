"""The library's campaign, with its jobs run here or on a cluster."""

import json
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any, Literal, TypeAlias

from . import _checks, _core, _frames
from ._call import Call, Cards, Keys, call
from ._frames import Frame
from .errors import DataError, Error, KindError
from .report import _Run
from .results import Failure
from .sums import Pool

Goal: TypeAlias = Literal["calibrate", "combine", "characterize"]
# A job's answer, or else the place among its readouts of the one at fault, and its error.
Performed: TypeAlias = _core.Answer | tuple[int, Error]
# Calls `perform` with each tuple of arguments, and gives the outcomes in their order.
Run: TypeAlias = Callable[[list[tuple[Any, ...]]], Iterable[Performed]]


@dataclass(frozen=True)
class Brief:
    """What a campaign is told."""

    call: Call
    json: str
    # The cards to read from a header that astropy holds.
    keywords: tuple[str, ...]
    files_per_readout: int
    reads_once: bool
    # The keywords, as they would be typed.
    words: tuple[str, ...]

    @staticmethod
    def of(
        goal: Goal,
        keywords: Mapping[str, Any],
        allowed: Any,
        *,
        group_by: Keys | None,
        calibrate: bool = True,
        threads: int | None = None,
    ) -> "Brief":
        """`threads` holds unless the keywords give it."""
        checked = call(keywords, allowed, threads)
        own = {name: value for name, value in keywords.items() if value is not None}
        choices, keys = _choices(own.get("where", {})), keys_of("group_by", group_by)
        exposure = _checks.optional(_checks.text, "exposure_keyword", own.get("exposure_keyword"))
        body = {
            "goal": goal,
            "calibrate": _checks.flag("calibrate", calibrate),
            "choices": choices,
            "group_by": keys,
            "exposure_keyword": exposure,
            "limits": {side: _limits(side, own.get(side, {})) for side in ("min", "max")},
        }
        asked = [*keys, *(key for key, _ in choices), *([exposure] if exposure else [])]
        each = _checks.whole("files_per_readout", own.get("files_per_readout", 1), least=1)
        cards = (*asked, *_core.usual_keywords())
        typed = {"calibrate": (calibrate and goal == "combine") or None, "group_by": group_by} | own
        words = tuple(f"{name}={value!r}" for name, value in typed.items() if value is not None)
        return Brief(checked, json.dumps(body), cards, each, not (calibrate or asked), words)

    def run_on(self, frames: Any, outcome: "Outcome") -> _Run:
        """What a report tells of this call."""
        body = json.loads(self.json)
        first = repr(os.fsdecode(frames)) if _is_path(frames) else "frames"
        made_by = f"masccd_cov.{body['goal']}({', '.join([first, *self.words])})"
        inputs = tuple(map(os.path.abspath, filter(None, [*outcome.inputs, self.call.sensor_file])))
        return _Run(made_by, body["limits"], tuple(outcome.notes), inputs)


def keys_of(name: str, cards: Keys | None) -> list[str]:
    if cards is None:
        return []
    keys = cards.split(",") if isinstance(cards, str) else cards
    if not isinstance(keys, Sequence) or not keys:
        raise KindError(f"{name}: must be a keyword or a list of them, not {cards!r:.60}")
    return [_checks.text(name, key).strip() for key in keys]


def _choices(where: Cards) -> list[tuple[str, list[str]]]:
    if isinstance(where, str):
        key, _, values = where.partition("=")
        return [(key.strip(), values.split(","))]
    if not isinstance(where, Mapping):
        raise KindError(f"where: must be a dict of cards and their values, not {where!r:.60}")

    spelt = _checks.several(lambda name, value: _frames.card_text(_checks.plain(name, value)))

    def listed(values: Any) -> list[str]:
        return list(spelt("where", list(values) if isinstance(values, set | frozenset) else values))

    return [(_checks.text("where", key).strip(), listed(values)) for key, values in where.items()]


def _limits(side: str, limits: Any) -> list[tuple[str, float]]:
    if not isinstance(limits, Mapping):
        raise KindError(f"{side}: must be a dict of figures and numbers, not {limits!r:.60}")
    return [(_checks.text(side, name), _checks.number(side, limits[name])) for name in limits]


@dataclass
class Outcome:
    """What a campaign has given. Readouts are known by their places."""

    names: list[str]
    results: list[dict[str, Any]]
    groups: list[dict[str, Any]]
    messages: dict[int, str]
    notes: list[str]
    pools: list[Pool]
    errors: dict[int, Error] = field(repr=False)
    # The files that were read.
    inputs: list[str] = field(default_factory=list)

    def failures(self, group: dict[str, Any] | None = None) -> tuple[Failure, ...]:
        """All but those that are known to be of another group than this."""
        others = {at for one in self.groups if group and one is not group for at in one["readouts"]}
        own = (at for at in self.messages if at not in others)
        return tuple(Failure(self.names[at], self.messages[at]) for at in own)

    def require_results(self, purpose: str) -> None:
        if not self.results:
            causes = "".join(f"\n{one.file}: {one.error}" for one in self.failures()[:5])
            raise DataError(f"there is no frame to {purpose}: {len(self.messages)} failed{causes}")


def perform(readouts: list[tuple[str, Frame]], brief: Brief, job: str) -> Performed:
    """Does one job on its frames, each after its name."""
    inputs = []
    for which, (name, frame) in enumerate(readouts):
        try:
            cards = _frames.cards(frame, brief.keywords)
            inputs.append((name, _frames.prepare(frame, brief.call), cards))
        except Error as error:
            return which, error
    return _core.perform(inputs, brief.call.json, brief.json, job)


def in_turn(jobs: list[tuple[Any, ...]]) -> Iterator[Performed]:
    return (perform(*job) for job in jobs)


def listed(frames: Any, brief: Brief, function: str) -> tuple[list[Frame], list[str]]:
    """The readouts, with each folder's in its place, and notes on what the folders held besides."""
    is_folder = _is_path(frames) and os.path.isdir(frames)
    readouts: list[Frame] = []
    notes: list[str] = []
    for are_paths, run in groupby(
        [frames] if is_folder else _frames.each(frames, function), _is_path
    ):
        found: list[Any] = list(run)
        more: list[str] = []
        if are_paths:
            paths = [os.fsdecode(path) for path in found]
            found, more = _core.list_readouts(paths, brief.files_per_readout)
        readouts += found
        notes += more
    return readouts, notes


def _is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def names_of(frames: Sequence[Frame]) -> list[str]:
    return [_frames.name(frame, number) for number, frame in enumerate(frames, start=1)]


def run_here(frames: Any, brief: Brief, function: str) -> Outcome:
    if isinstance(frames, Iterator) and brief.reads_once and brief.files_per_readout == 1:
        return _run_on_a_stream(frames, brief)
    readouts, notes = listed(frames, brief, function)
    return run(readouts, names_of(readouts), brief, in_turn, notes)


def run(
    readouts: Sequence[Frame],
    names: list[str],
    brief: Brief,
    runner: Run,
    notes: Sequence[str] = (),
) -> Outcome:
    def outcomes(jobs: list[tuple[list[int], str]]) -> Iterable[Performed]:
        return runner(
            [([(names[at], readouts[at]) for at in own], brief, job) for own, job in jobs]
        )

    outcome = _drive(names, brief, outcomes, notes)
    outcome.inputs = [path for readout in readouts for path in _frames.files_behind(readout)]
    return outcome


def _drive(
    names: list[str],
    brief: Brief,
    outcomes: Callable[[list[tuple[list[int], str]]], Iterable[Performed]],
    notes: Sequence[str],
) -> Outcome:
    driver, errors = _core.Driver(names, brief.call.json, brief.json), {}
    while jobs := driver.jobs():
        for (places, _), outcome in zip(jobs, outcomes(jobs), strict=True):
            if isinstance(outcome, tuple):
                which, error = outcome
                errors[places[which]] = error
                driver.fail(which, type(error).__name__, str(error))
            else:
                driver.take(outcome)
    text, pools = driver.outcome()
    found = json.loads(text)
    return Outcome(
        names,
        results=[json.loads(result) for result in found["results"]],
        groups=found["groups"],
        messages=dict(found["failures"]),
        notes=[*notes, *found["notes"]],
        pools=[Pool._of(pool) for pool in pools],
        errors=errors,
    )


def _run_on_a_stream(frames: Iterator[Frame], brief: Brief) -> Outcome:
    """An iterator gives each frame once. So whatever the campaign may ask of it is done at once."""
    names: list[str] = []
    inputs: list[str] = []
    done: dict[tuple[str, tuple[int, ...]], Performed] = {}

    def do(work: str, own: dict[int, Frame]) -> Performed:
        job = json.dumps({"readouts": list(own), "found": None, "work": work})
        done[work, tuple(own)] = perform([(names[at], own[at]) for at in own], brief, job)
        return done[work, tuple(own)]

    last: dict[int, Frame] = {}
    for at, frame in enumerate(frames):
        names.append(_frames.name(frame, at + 1))
        inputs += _frames.files_behind(frame)
        if not isinstance(do("measure", {at: frame}), tuple) and brief.call.wants_dark_current:
            if last:
                do("dark_pair", last | {at: frame})
            last = {at: frame}

    def outcomes(jobs: list[tuple[list[int], str]]) -> Iterator[Performed]:
        gone = (0, DataError("the iterator has moved on"))
        return (done.get((json.loads(job)["work"], tuple(own)), gone) for own, job in jobs)

    outcome = _drive(names, brief, outcomes, ())
    outcome.inputs = inputs
    return outcome
