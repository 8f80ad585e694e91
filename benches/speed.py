"""Times the program as a whole process, beside a NumPy rival and beside only reading the pixels.

    python benches/speed.py [speed] [stack] [scale] [backends]

With no argument it runs all four parts. It needs NumPy and astropy, Linux, 5 GB in the temporary
folder, and OpenBLAS for `backends`. It exits with 1 if a target is missed.
"""

import json
import os
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import rival
from astropy.io import fits

ROOT = Path(__file__).resolve().parent.parent
PROGRAM = ROOT / "target/release/masccd-cov"
LAPACK_PROGRAM = ROOT / "target/lapack/release/masccd-cov"
FLOOR = ROOT / "target/release/examples/floor"
TRANSFERS = 27 + 512 + 15 * np.arange(16)
GAIN = 50.0
# For each format and correction: how many times faster than the rival.
TARGETS = {"float32": {"none": 2.7, "auto": 1.0}, "rice": {"none": 6.0, "auto": 5.0}}
STACK_TARGET = 5.0
MEMORY_MB = 256
# The rival takes the frame in one matrix product, or in blocks that stay in the cache.
RIVAL_ROWS = (6000, 64)

Command = Sequence[str | Path]
missed: list[str] = []


def run(command: Command) -> str:
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, cwd=ROOT).stdout


def medians(jobs: Sequence[Callable[[], object]], rounds: int) -> list[float]:
    """Each job's median time in ms. They take turns, after a round that fills the caches."""
    times: list[list[float]] = [[] for _ in jobs]
    for _ in range(rounds + 1):
        for job, own in zip(jobs, times, strict=True):
            start = time.perf_counter()
            job()
            own.append(1e3 * (time.perf_counter() - start))
    return [statistics.median(own[1:]) for own in times]


def time_commands(commands: Sequence[Command], rounds: int = 5) -> list[float]:
    return medians([partial(run, command) for command in commands], rounds)


def private_memory(command: Command) -> int:
    """The first of 16, 24, 32, 48, … MB under which the command succeeds, as by `ulimit -d`."""
    for megabytes in sorted(base << shift for base in (16, 24) for shift in range(8)):
        limit = partial(resource.setrlimit, resource.RLIMIT_DATA, (megabytes << 20,) * 2)
        process = subprocess.run(command, check=False, capture_output=True, preexec_fn=limit)
        if process.returncode == 0:
            return megabytes
    raise RuntimeError(f"{command} fails under every limit")


def simulate(path: Path, *flags: str) -> Path:
    run([PROGRAM, "simulate", path, "--preset", "laboratory", "--force", *flags])
    return path


def estimate(path: Path, correction: str, *flags: str, program: Path = PROGRAM) -> Command:
    return [program, "estimate", path, "--json", "--correction", correction, *flags]


def check(holds: bool, target: str) -> str:
    if not holds:
        missed.append(target)
    return "" if holds else " MISSED"


def header(*names: str) -> None:
    print()
    row(*names)
    row(*["---"] * len(names))


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def speed(folder: Path) -> None:
    times = ("Ours, ms", "Rival", "Blocked rival", "Floor")
    header("File", "Correction", *times, "Faster", "Target", "Than blocked", "Over the floor")
    files = {form: simulate(folder / f"{form}.fits", "--format", form) for form in TARGETS}
    # A file that is written in small pieces is cached in small pages, which cost more to read.
    files["float32, small pages"] = folder / "small.fits"
    with files["float32"].open("rb") as source, files["float32, small pages"].open("wb") as copy:
        shutil.copyfileobj(source, copy, 8 << 10)
    os.sync()
    for name, path in files.items():
        form = name.split(",")[0]
        targets = TARGETS[form]
        ours = json.loads(run(estimate(path, "none")))["spurious_charge"]
        rivals = [partial(rival.estimate, path, TRANSFERS, GAIN, rows) for rows in RIVAL_ROWS]
        for theirs in rivals:
            np.testing.assert_allclose(theirs(), [ours["value"], ours["standard_error"]], rtol=1e-4)
        with fits.open(path) as hdus:
            starts = [str(hdus.fileinfo(index)["datLoc"]) for index in range(1, len(hdus))]
        floors: list[Command] = [[FLOOR, path]] + [[FLOOR, path, *starts]] * (form == "float32")
        jobs: list[Callable[[], object]] = [
            *rivals,
            # OpenBLAS's threads spin for a while after their work, and would slow the next job.
            partial(time.sleep, 0.3),
            *(partial(run, command) for command in floors),
            *(partial(run, estimate(path, correction)) for correction in targets),
        ]
        whole, blocked, _, *rest = medians(jobs, 15 if form == "float32" else 3)
        floor = min(rest[: len(floors)])
        for (correction, target), own in zip(targets.items(), rest[len(floors) :], strict=True):
            # From small pages, only reading the pixels takes over a quarter of the rival's time.
            judged = name in TARGETS
            held = check(whole / own >= target or not judged, f"{name}, {correction}")
            figures = (f"{figure:.0f}" for figure in (own, whole, blocked, floor))
            row(
                name,
                correction,
                *figures,
                f"{whole / own:.1f}{held}",
                target if judged else "",
                f"{blocked / own:.1f}",
                f"{own / floor:.2f}",
            )


def stack(folder: Path, rounds: int = 9) -> None:
    header("Job", "Ours, ms", "Rival", "Faster", "Target", "Our noise, e⁻", "The rival's")
    path = simulate(folder / "stack.fits", "--format", "rice", "--rows", "1100")
    outs = [folder / "ours.fits", folder / "theirs.fits"]
    jobs: list[Callable[[], object]] = [
        partial(run, [PROGRAM, "stack", path, "--out", outs[0], "--force"]),
        partial(rival.stack, path, outs[1], TRANSFERS, GAIN),
    ]
    own, theirs = medians(jobs, rounds)
    images = [fits.getdata(out)[:, 27 : TRANSFERS[0]] for out in outs]
    # In white noise the two are nearly the same sum.
    np.testing.assert_array_less((images[0] - images[1]).std(), 0.2 * images[1].std())
    faster = f"{theirs / own:.1f}" + check(theirs / own >= STACK_TARGET, "stack")
    noises = (f"{image.std():.3f}" for image in images)
    row("stack, Rice, 1100 rows", f"{own:.0f}", f"{theirs:.0f}", faster, STACK_TARGET, *noises)


def scale(folder: Path) -> None:
    header("File", "Correction", "6000 rows, ms", "60,000", "Ratio", "MB", "One thread, ms", "Gain")
    for form in TARGETS:
        short = simulate(folder / f"{form}.fits", "--format", form)
        long = simulate(folder / "long.fits", "--format", form, "--rows", "60000")
        for correction in ("none", "auto"):
            commands = [estimate(short, correction), estimate(long, correction)]
            one, ten, alone = time_commands([*commands, [*commands[0], "--threads", "1"]], 3)
            memory = private_memory(commands[1])
            ratio = f"{ten / one:.1f}" + check(ten / one < 13, f"rows: {form}, {correction}")
            held = f"{memory}" + check(memory <= MEMORY_MB, f"memory: {form}, {correction}")
            gain = f"{alone / one:.2f}"
            row(form, correction, f"{one:.0f}", f"{ten:.0f}", ratio, held, f"{alone:.0f}", gain)
        long.unlink()

    batch = folder / "batch"
    batch.mkdir()
    for seed in range(200):
        simulate(
            batch / f"{seed}.fits",
            "--rows",
            "100",
            "--seed",
            str(seed),
            "--spurious-charge",
            "1e-3",
        )
    plain = folder / "float32.fits"
    jobs: dict[str, Command] = {
        "200 files of 100 rows, none": estimate(batch, "none"),
        "200 files of 100 rows, auto": estimate(batch, "auto"),
        "the same on one thread": estimate(batch, "auto", "--threads", "1"),
        "6000 rows with the paper's six noises, auto": estimate(noisy(folder), "auto"),
        "lag-scan, 6000 rows": [PROGRAM, "lag-scan", plain, "--json"],
        "demo": [PROGRAM, "demo"],
    }
    header("Job", "ms", "MB")
    for name, command in jobs.items():
        row(name, f"{time_commands([command], 3)[0]:.0f}", private_memory(command))


def noisy(folder: Path) -> Path:
    kinds = ["sine", "delayed", "common", "drift", "transient", "hits"]
    return simulate(folder / "noisy.fits", *(f"--noise={kind}" for kind in kinds))


def backends(folder: Path) -> None:
    run(["cargo", "build", "--release", "--features=lapack", "--target-dir=target/lapack"])
    header("Amplifiers", "Pairs", "none, ms", "with LAPACK", "MB", "auto, ms", "with LAPACK", "MB")
    for amplifiers in (2, 4, 8, 16, 32, 64):
        # The last stage keeps the 136 columns of overscan that the laboratory's has.
        size = ["--amplifiers", str(amplifiers), "--columns", str(660 + 15 * amplifiers)]
        path = simulate(folder / "wide.fits", "--rows", "1024", "--spurious-charge", "1e-3", *size)
        cells: list[object] = [amplifiers, amplifiers * (amplifiers - 1) // 2]
        for correction in ("none", "auto"):
            commands = [estimate(path, correction, program=p) for p in (PROGRAM, LAPACK_PROGRAM)]
            cells += [f"{figure:.0f}" for figure in time_commands(commands, 3)]
            cells.append(private_memory(commands[0]))
        row(*cells)


def main(names: list[str]) -> int:
    parts: dict[str, Callable[[Path], None]] = {
        "speed": speed,
        "stack": stack,
        "scale": scale,
        "backends": backends,
    }
    if not set(names) <= set(parts):
        print(__doc__, file=sys.stderr)
        return 2
    run(["cargo", "build", "--release", "--bins", "--example", "floor"])
    with tempfile.TemporaryDirectory() as folder:
        for name in names or parts:
            parts[name](Path(folder))
    print("\nMissed: " + "; ".join(missed) if missed else "\nEvery target holds.")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
