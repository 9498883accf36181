"""What `make estimate solve evaluate` costs on the demo, beyond the work itself.

    python -m benchmarks.startup [--installed]

It runs in a fresh clone of the last commit, with a new Prefect home and no compiled kernels.
`--installed` runs in this checkout instead, and leaves out the first run.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from itertools import pairwise
from pathlib import Path

CHECKOUT = Path(__file__).parents[1]
GOALS = ["estimate", "solve", "evaluate"]
# The same three calls without Prefect. Their imports and loading of kernels count as work.
WORK = """
import sys, time
import taxi_pipeline.api as api
from taxi_pipeline import load_settings

settings = load_settings("data/demo/config.toml", output=sys.argv[1])
started = time.perf_counter()
for command in (api.run_estimate, api.run_solve, api.run_evaluate):
    command(settings)
print(time.perf_counter() - started)
"""


def make(folder: Path, env: dict[str, str], *arguments: str) -> tuple[float, float]:
    """Its seconds, and the longest that it went without a line."""
    moments, lines = [time.perf_counter()], []
    with subprocess.Popen(
        ["make", *arguments],
        cwd=folder,
        env=env,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    ) as process:
        for line in process.stdout:
            moments.append(time.perf_counter())
            lines.append(f"{moments[-1] - moments[0]:6.1f} {line}")
    moments.append(time.perf_counter())
    if process.returncode:
        raise SystemExit("".join(lines))
    if "--verbose" in sys.argv:
        print("".join(lines))
    return moments[-1] - moments[0], max(after - before for before, after in pairwise(moments))


def measure(scratch: Path, *, installed: bool) -> None:
    folder, env = CHECKOUT, {k: v for k, v in os.environ.items() if not k.startswith("PREFECT_")}
    if not installed:
        folder = scratch / "clone"
        subprocess.run(["git", "clone", "--quiet", CHECKOUT, folder], check=True)
        env |= {"PREFECT_HOME": str(scratch / "prefect"), "NUMBA_CACHE_DIR": str(scratch / "numba")}
        seconds, silence = make(folder, env, *GOALS)
        print(f"fresh clone: {seconds:.0f} s, silent for at most {silence:.1f} s", flush=True)
    else:
        make(folder, env, "data/demo/config.toml")

    plain = [folder / ".venv/bin/python", "-c", WORK, scratch / "plain"]
    work = float(subprocess.check_output(plain, cwd=folder, env=env))
    output = f"OUTPUT={scratch / 'out'}"
    seconds, _ = make(folder, env, *GOALS, output)
    print(f"installed and compiled: {seconds:.1f} s for {work:.1f} s of work", flush=True)
    together, _ = make(folder, env, *GOALS, output)
    apart = sum(make(folder, env, goal, output)[0] for goal in GOALS)
    print(f"nothing to do: {together:.1f} s together, and {apart:.1f} s one by one")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--installed", action="store_true")
    parser.add_argument("--verbose", action="store_true", help="show when each line was printed")
    with tempfile.TemporaryDirectory() as temporary:
        measure(Path(temporary), installed=parser.parse_args().installed)
