"""Run the benchmark, or some of its parts. Other parts keep their earlier results."""

import argparse
import gc
import json
import time
import traceback
from pathlib import Path

from mpi4py import MPI

from benchmarks import plot, report
from benchmarks.isolated import ROOT
from benchmarks.parts import (
    bounds,
    cluster,
    cold,
    degrees,
    dpg_growth,
    dpg_poisson,
    jobs,
    large,
    load_cases,
    modes,
    ranks,
    rates,
    real_plates,
    ring,
    singular,
    thick,
    wave,
)

PARTS = {
    "slab": real_plates.run_slab,
    "bays": real_plates.run_bays,
    "jobs": jobs.run,
    "ring": ring.run,
    "structured": wave.structured,
    "unstructured": wave.unstructured,
    "singular": singular.run,
    "share": large.share,
    "ranks": ranks.run,
    "growth": large.growth,
    "dpg_growth": dpg_growth.run,
    "dpg_poisson": dpg_poisson.run,
    "cold": cold.run,
    "degrees": degrees.run,
    "cluster": cluster.run,
    "rates": rates.run,
    "bounds": bounds.run,
    "load_cases": load_cases.run,
    "modes": modes.run,
    "thick": thick.run,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--quick", action="store_true", help="small sizes, to try the harness")
    parser.add_argument("--output", type=Path, help="docs, or output/bench with --quick")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"No part named {min(unknown)!r}. The parts are {', '.join(PARTS)}.")
    if MPI.COMM_WORLD.size > 1:
        parser.error("Run this without mpirun. It starts the ranks that it needs.")
    folder = arguments.output or ROOT / ("output/bench" if arguments.quick else "docs")
    folder.mkdir(parents=True, exist_ok=True)

    gc.freeze()  # The clock collects garbage before each solve; spare it the imported modules.
    failed = []
    for name in arguments.parts or PARTS:
        start = time.perf_counter()
        try:
            part = PARTS[name](arguments.quick)
        except Exception:  # The other parts are still worth their minutes.
            traceback.print_exc()
            failed.append(name)
            continue
        part.update(quick=arguments.quick, machine=report.machine())
        print(f"{report.markdown(name, part)}\n({time.perf_counter() - start:.0f} s)\n", flush=True)
        save(folder, name, part)
    if failed:
        raise SystemExit(f"These parts failed, and keep their earlier results: {', '.join(failed)}")


def save(folder: Path, name: str, part: dict) -> None:
    """Add one part to the figures, the page and the picture."""
    figures, picture = folder / "speed_results.json", "speed.png"
    known = (json.loads(figures.read_text()) if figures.exists() else {}) | {name: part}
    results = {key: known[key] for key in PARTS if key in known}
    figures.write_text(json.dumps(results, ensure_ascii=False) + "\n")
    if races := [results[key] for key in ("structured", "unstructured") if key in results]:
        plot.error_against_time(races, folder / picture)
    (folder / "speed_results.md").write_text(report.page(results, picture if races else None))


if __name__ == "__main__":
    main()
