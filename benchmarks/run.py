"""`make bench`: speeds as ratios within one run, and the calibrations too long for a test."""

import subprocess
import sys

# Each benchmark's module in this folder, and its arguments
SPEEDS = {
    "cold-start": ["cold_start"],
    "short-steps": ["short_steps"],
    "long-steps": ["long_steps"],
    "terms": ["terms"],
    "stars": ["stars"],
    "arrivals": ["arrivals", "speed"],
    "history": ["history", "speed"],
    "one-star": ["one_star", "speed"],
    "timings": ["inference", "timings"],
}
CALIBRATIONS = {
    "observed": ["observed"],
    "against-pint": ["arrivals", "against-pint"],
    "survey": ["survey"],
    "connection": ["connection"],
    "detection": ["history", "detection"],
    "one-star-coverage": ["one_star", "coverage"],
    "calibration": ["inference", "calibration"],
    "nested": ["inference", "nested"],
}
USAGE = f"""make bench                        Run all of: {", ".join(SPEEDS)}
make bench ARGS='NAME ...'        Run some of those, or of: {", ".join(CALIBRATIONS)}
make bench ARGS='NAME --option'   Options go to the benchmark named before them; try --help"""


def main(arguments: list[str]) -> int:
    """Run the benchmarks that are named, each in a process of its own. A failure stops no other."""
    known, commands = SPEEDS | CALIBRATIONS, list[list[str]]()
    for argument in arguments or SPEEDS:
        if argument in known:
            commands.append([*known[argument]])
        elif commands:
            commands[-1].append(argument)
        else:
            print(USAGE)
            return 0 if argument in ("-h", "--help") else 2
    statuses = [
        subprocess.run([sys.executable, "-m", f"benchmarks.{module}", *options]).returncode
        for module, *options in commands
    ]
    return int(any(statuses))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
