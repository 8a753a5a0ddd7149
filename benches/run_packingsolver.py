"""Solve one bpplib file with PackingSolver, for benches/solve.rs.

Usage: run_packingsolver.py FILE SECONDS. Prints the bins, the bound, and the wall and CPU
seconds of the solve alone. PackingSolver keeps its default settings, threads included.
"""

import collections
import pathlib
import sys
import time

import packingsolver.onedimensional as solver


def main() -> None:
    count, capacity, *sizes = map(int, pathlib.Path(sys.argv[1]).read_text().split())
    builder = solver.InstanceBuilder()
    builder.set_objective(solver.Objective.BinPacking)
    builder.add_bin_type(capacity, copies=count)
    for size, copies in collections.Counter(sizes).items():
        builder.add_item_type(size, copies=copies)
    instance = builder.build()
    parameters = solver.OptimizeParameters()
    parameters.time_limit = float(sys.argv[2])
    parameters.verbosity_level = 0

    wall, cpu = time.perf_counter(), time.process_time()
    output = solver.optimize(instance, parameters)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    packed = output.solution.number_of_items() == count
    bins = output.solution.number_of_bins() if packed else count
    print(bins, output.bin_packing_bound, wall, cpu)


if __name__ == "__main__":
    main()
