"""Calls in a fresh process, for peak memory, cold starts and several ranks."""

import ctypes
import gc
import importlib
import json
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

from mpi4py import MPI

ROOT = Path(__file__).parents[1]
#: Marks the answer among whatever else the process prints.
MARK = "answer: "
#: Seconds after which a call counts as hung.
PATIENCE = 1800


def call(function, *arguments, ranks: int = 1, **environment: str):
    """Call a module's function in a new process. Arguments and answer travel as JSON."""
    command = [sys.executable, "-m", "mpi4py", "-m", __name__]
    command += [function.__module__, function.__name__, json.dumps(arguments)]
    if ranks > 1:
        beside = shutil.which("mpirun", path=Path(sys.executable).parent)
        launcher = shlex.split(os.environ.get("MPIRUN", "")) or [beside or "mpirun"]
        command = [*launcher, "-n", str(ranks), *command]
    output = subprocess.check_output(
        command, cwd=ROOT, env=os.environ | environment, text=True, timeout=PATIENCE
    )
    return json.loads(output.split(MARK)[-1].splitlines()[0])


def gigabytes(field: str = "VmHWM", file: str = "self/status") -> float:
    """A size from Linux's /proc: by default, this process's peak resident memory."""
    lines = Path("/proc", file).read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) * 1024e-9


def reset_peak() -> float:
    """Give freed memory back, start the peak anew, and return what the process holds now."""
    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    return gigabytes()


if __name__ == "__main__":
    module, name, given = sys.argv[1:]
    answer = getattr(importlib.import_module(module), name)(*json.loads(given))
    if MPI.COMM_WORLD.rank == 0:
        print(MARK + json.dumps(answer), flush=True)
