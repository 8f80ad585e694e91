"""Times the program as a whole process, beside release 0.2.0, NumPy and only reading.

    python benches/speed.py [speed] [stack] [scale] [backends]

With no argument it runs all four parts. It needs NumPy and astropy, Linux, the project's history,
3 GB in the temporary folder, and OpenBLAS for `backends`. It exits with 1 if a target is missed.
"""

import json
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
BASELINE = "df6c784"
NOISES = [f"--noise={kind}" for kind in ("delayed", "common", "drift", "transient", "hits")]
SHORT = ["--format", "rice", "--rows", "1100"]
FRAMES = {
    "Rice, 1100 rows, noisy": [*SHORT, *NOISES],
    "Rice, 1100 rows, no charge": [*SHORT, "--spurious-charge", "0"],
    "Rice, 6000 rows, white": ["--format", "rice"],
    "float32, 6000 rows, white": ["--format", "float32"],
}
MOST_OVER_BASELINE = 1.05
TEN_TIMES = 13
MEMORY_MB = 256
WIDE_STACK_MB = 400
# A child's peak includes its parent's at the fork, so the parent must be a bare interpreter.
PEAK = """
import os, sys
quiet = [(os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)]
_, status, usage = os.wait4(os.posix_spawn(sys.argv[1], sys.argv[1:], {}, file_actions=quiet), 0)
print(usage.ru_maxrss)
sys.exit(status != 0)
"""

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


def peak_megabytes(command: Command) -> float:
    return int(run([sys.executable, "-I", "-S", "-c", PEAK, *command])) / 1024


def simulate(path: Path, *flags: str) -> Path:
    run([PROGRAM, "simulate", path, "--preset", "laboratory", "--force", *flags])
    return path


def estimate(path: Path, correction: str = "auto", program: Path = PROGRAM) -> Command:
    return [program, "estimate", path, "--json", "--correction", correction]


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


def baseline() -> Path:
    folder = ROOT / "target/baseline"
    if not folder.exists():
        folder.mkdir()
        run(["git", "archive", "--output", folder / "source.tar", BASELINE])
        run(["tar", "-xf", folder / "source.tar", "-C", folder])
    run(["cargo", "build", "--release", "--locked", "--manifest-path", folder / "Cargo.toml"])
    return folder / "target/release/masccd-cov"


def speed(folder: Path) -> None:
    before = baseline()
    times = ("Ours, ms", "0.2.0", "Floor", "Rival")
    header("Frame", *times, "Over 0.2.0", "Over the floor", "Faster than the rival")
    for name, flags in FRAMES.items():
        path = simulate(folder / "frame.fits", *flags)
        run(["sync"])
        plain = json.loads(run(estimate(path, "none")))["spurious_charge"]
        theirs = partial(rival.estimate, path, TRANSFERS, GAIN, 6000 if "6000" in name else 1100)
        if "white" in name:
            np.testing.assert_allclose(theirs(), [plain["value"], plain["standard_error"]], 1e-4)
        floors: list[Command] = [[FLOOR, path]]
        if "float32" in name:
            with fits.open(path) as hdus:
                starts = [str(hdus.fileinfo(index)["datLoc"]) for index in range(1, len(hdus))]
            floors.append([FLOOR, path, *starts])
        own, old, *read = time_commands(
            [estimate(path), estimate(path, program=before), *floors], 31
        )
        # OpenBLAS's threads spin for a while after their work, and would slow the next job.
        jobs: list[Callable[[], object]] = [theirs, partial(time.sleep, 0.3)]
        rounds = 21 if "float32" in name else 3
        of_rival, _, beside = medians([*jobs, partial(run, estimate(path))], rounds)
        row(
            name,
            *(f"{figure:.0f}" for figure in (own, old, min(read), of_rival)),
            f"{own / old:.2f}" + check(own / old <= MOST_OVER_BASELINE, name),
            f"{own / min(read):.1f}",
            f"{of_rival / beside:.2f}" + check(beside < of_rival, f"{name}, the rival"),
        )


def stack(folder: Path, rounds: int = 9) -> None:
    header("Job", "Ours, ms", "Rival", "Faster", "Our noise, e⁻", "The rival's")
    path = simulate(folder / "stack.fits", *SHORT)
    outs = [folder / "ours.fits", folder / "theirs.fits"]
    jobs: list[Callable[[], object]] = [
        partial(run, [PROGRAM, "stack", path, "--out", outs[0], "--force"]),
        partial(rival.stack, path, outs[1], TRANSFERS, GAIN),
    ]
    own, theirs = medians(jobs, rounds)
    images = [fits.getdata(out)[:, 27 : TRANSFERS[0]] for out in outs]
    # In white noise the two are nearly the same sum.
    np.testing.assert_array_less((images[0] - images[1]).std(), 0.2 * images[1].std())
    faster = f"{theirs / own:.1f}"
    noises = (f"{image.std():.3f}" for image in images)
    row("stack, Rice, 1100 rows", f"{own:.0f}", f"{theirs:.0f}", faster, *noises)


def scale(folder: Path) -> None:
    def frames(name: str, count: int, *flags: str) -> Path:
        """Darks, so that they can be calibrated."""
        (folder / name).mkdir()
        lit = ["--format", "rice", "--dark-current", "1", "--active-rows", "11000"]
        for seed in map(str, range(count)):
            simulate(folder / name / f"{seed}.fits", *lit, "--seed", seed, *flags)
        return folder / name

    folders = {
        "rows": frames("rows", 1, "--rows", "11000"),
        # The row grows from 900 columns to 9000, and the mean overscan from 248.5 to 2485.
        "width": frames("width", 1, "--rows", "1100", "--columns=9000", "--active-columns=6376"),
        "frames": frames("frames", 10, "--rows", "1100"),
    }
    files = {what: sorted(path.iterdir()) for what, path in folders.items()}
    (folder / "images").mkdir()
    jobs: dict[str, Command] = {
        "estimate": ["--combine"],
        "calibrate": [],
        "characterize": [],
        "stack": ["--out", folder / "images", "--force"],
        "discover": [],
        "lag-scan": [],
        "histogram": [],
        "mean-charge": ["--columns", "27:"],
    }
    growths = [f"10 × {what}" for what in folders]
    header("Command", "1100 rows, ms", *growths, *(f"MB, {what}" for what in folders))
    usual = {}
    for job, flags in jobs.items():
        commands: dict[str, Command] = {
            what: [PROGRAM, job, *files[what], *flags] for what in files
        }
        if job in ("lag-scan", "histogram"):
            # They take one readout.
            del commands["frames"]
        # The passes of a calibration differ from frame to frame, so one frame is the mean of ten.
        each: list[Command] = [[PROGRAM, job, path, *flags] for path in files["frames"]]
        times = time_commands([*commands.values(), *each], 3)
        usual[job] = statistics.mean(times[len(commands) :])
        grown, memories = dict.fromkeys(files, "–"), dict.fromkeys(files, "–")
        for (what, command), ten in zip(commands.items(), times, strict=False):
            grown[what] = growth(ten / usual[job], f"{job}, {what}")
            # A thread holds whole rows, so only their width may cost memory.
            memory = peak_megabytes(command)
            is_bounded = what == "width" or memory <= MEMORY_MB
            memories[what] = f"{memory:.0f}" + check(is_bounded, f"{job}, memory for {what}")
        row(job, f"{usual[job]:.0f}", *grown.values(), *memories.values())

    wide = frames("overscan", 1, "--rows", "1100", "--columns=9000")
    (calibrating,) = time_commands([[PROGRAM, "calibrate", wide]], 3)
    memory = peak_megabytes([PROGRAM, "stack", wide, *jobs["stack"]])
    header("Frame", "calibrate, over 900 columns", "stack, MB")
    row(
        "9000 columns, 512 of them active",
        growth(calibrating / usual["calibrate"], "calibrate, a wide overscan"),
        f"{memory:.0f}" + check(memory < WIDE_STACK_MB, "stack, memory for a wide overscan"),
    )


def growth(ratio: float, target: str) -> str:
    return f"{ratio:.1f}" + check(ratio < TEN_TIMES, target)


def backends(folder: Path) -> None:
    run(["cargo", "build", "--release", "--features=lapack", "--target-dir=target/lapack"])
    header("Amplifiers", "Pairs", "none, ms", "with LAPACK", "MB", "auto, ms", "with LAPACK", "MB")
    for amplifiers in (4, 16, 32, 64):
        # The last stage keeps the 136 columns of overscan that the laboratory's has.
        size = ["--amplifiers", str(amplifiers), "--columns", str(660 + 15 * amplifiers)]
        path = simulate(folder / "wide.fits", "--rows", "1024", "--spurious-charge", "1e-3", *size)
        cells: list[object] = [amplifiers, amplifiers * (amplifiers - 1) // 2]
        for correction in ("none", "auto"):
            commands = [estimate(path, correction, program=p) for p in (PROGRAM, LAPACK_PROGRAM)]
            cells += [f"{figure:.0f}" for figure in time_commands(commands, 3)]
            cells.append(f"{peak_megabytes(commands[0]):.0f}")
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
