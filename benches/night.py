"""Times `calibrate` on a night of Rice files, beside release 0.2.0 and beside `estimate`.

It also times `characterize` beside `estimate --calibrate`.

The night is 3 biases, 4 darks and 4 flats of the laboratory sensor, with no settings in their
headers. It needs NumPy and astropy, and Linux. It exits with 1 if a target is missed.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

from speed import GAIN, PROGRAM, Command, check, header, missed, row, run, time_commands

# The electrons in an active pixel of each frame.
LEVELS = [0.1] * 3 + [0.6, 0.6, 2.1, 2.1] + [1000, 1000, 15000, 15000]
GEOMETRY = {"spacing": 15, "prescan": 27, "active_columns": 512}
MOST_OVER_BASELINE = 0.3
MOST_MEMORY_GROWTH = 1.25
MOST_FOR_A_DATASHEET = 1.5
# A child's peak includes its parent's at the fork, so the parent must be a bare interpreter.
PEAK = """
import os, sys
quiet = [(os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)]
_, status, usage = os.wait4(os.posix_spawn(sys.argv[1], sys.argv[1:], {}, file_actions=quiet), 0)
print(usage.ru_maxrss)
sys.exit(status != 0)
"""


def write_night(program: Path, folder: Path, rows: int, times: int) -> Path:
    """The night with so many `times` its frames, all of other seeds."""
    folder.mkdir()
    flags = ["--preset", "laboratory", "--format", "rice", "--bare", "--rows", str(rows)]
    for seed, level in enumerate(sorted(LEVELS * times)):
        own = ["--seed", str(seed), "--dark-current", str(level), "--serial-cti", "1e-5"]
        own += ["--card", f"EXPTIME={1800 * (level - LEVELS[0]) if level < 100 else 1}"]
        run([program, "simulate", folder / f"{seed:02}.fz", *flags, *own])
    return folder


def is_right(calibrate: Command) -> bool:
    """A calibration that gives up early would be fast too."""
    found = json.loads(run(calibrate))
    return all(found[name] == truth for name, truth in GEOMETRY.items()) and all(
        abs(gain["value"] - GAIN) < 5 * gain["standard_error"] for gain in found["gain"]
    )


def peak_megabytes(command: Command) -> float:
    return int(run([sys.executable, "-I", "-S", "-c", PEAK, *command])) / 1024


def time_the_datasheet(program: Path, night: Path, rounds: int) -> None:
    characterize: Command = [program, "characterize", night, "--json"]
    estimate: Command = [program, "estimate", night, "--calibrate", "--combine", "--json"]
    lacking = [name for one in json.loads(run(characterize))["open"] for name in one["settings"]]
    check(lacking == ["full_well"], "every figure that these frames tell")
    own, other = time_commands([characterize, estimate], rounds)
    header("characterize, ms", "estimate --calibrate", "Ratio", "Target")
    ratio = f"{own / other:.2f}" + check(
        own / other <= MOST_FOR_A_DATASHEET, "the datasheet's time"
    )
    row(f"{own:.0f}", f"{other:.0f}", ratio, MOST_FOR_A_DATASHEET)


def main(program: Path, baseline: Path, rows: int, rounds: int, folder: Path) -> None:
    night = write_night(program, folder / "night", rows, 1)
    longer = write_night(program, folder / "longer", rows, 3)
    run(["sync"])
    ours: Command = [program, "calibrate", night, "--json"]
    theirs: Command = [baseline, "calibrate", night, "--json"]
    ours_longer: Command = [program, "calibrate", longer, "--json"]
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in GEOMETRY.items()]
    estimate: Command = [program, "estimate", night, "--combine", f"--gain={GAIN}", *flags]
    check(all(map(is_right, [ours, theirs, ours_longer])), "the right settings")

    own, old, of_estimate = time_commands([ours, theirs, estimate], rounds)
    header("calibrate, ms", "Baseline", "estimate", "Over the baseline", "Target", "Over estimate")
    row(
        *(f"{time:.0f}" for time in (own, old, of_estimate)),
        f"{own / old:.2f}" + check(own / old <= MOST_OVER_BASELINE, "the time"),
        MOST_OVER_BASELINE,
        f"{own / of_estimate:.1f}",
    )
    time_the_datasheet(program, night, rounds)
    once, thrice = peak_megabytes(ours), peak_megabytes(ours_longer)
    header("Peak MB", "3 × frames", "Ratio", "Target")
    growth = f"{thrice / once:.2f}" + check(thrice / once <= MOST_MEMORY_GROWTH, "the memory")
    row(f"{once:.0f}", f"{thrice:.0f}", growth, MOST_MEMORY_GROWTH)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("baseline", type=Path, help="the program of release 0.2.0")
    parser.add_argument("--program", type=Path, help="time this one, and build none")
    parser.add_argument("--rows", type=int, default=1100, help="of each frame")
    parser.add_argument("--rounds", type=int, default=5, help="the runs of each median")
    given = parser.parse_args()
    if not given.program:
        run(["cargo", "build", "--release", "--bins"])
    programs = (given.program or PROGRAM).resolve(), given.baseline.resolve()
    with tempfile.TemporaryDirectory() as scratch:
        main(*programs, given.rows, given.rounds, Path(scratch))
    print("\nMissed: " + "; ".join(missed) if missed else "\nEvery target holds.")
    sys.exit(1 if missed else 0)
