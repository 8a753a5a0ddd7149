"""Solve one gcut file of demands with PackingSolver, for the cut benchmark.

Usage: packingsolver_cut.py FILE stock|variable|strip STAGES true|false SECONDS. Prints the
cost, or "none", and the CPU seconds. PackingSolver keeps its default settings, threads included.
"""

import pathlib
import sys
import time

import packingsolver.rectangleguillotine as solver


def main() -> None:
    path, problem, stages, rotate, seconds = sys.argv[1:]
    lines = pathlib.Path(path).read_text().splitlines()
    # The last line is the instance's name.
    numeric = [line for line in lines if line.strip()[:1].isdigit()]
    head, *rows = [list(map(int, line.split())) for line in numeric]
    sheets, pieces = rows[: head[1]], rows[head[1] :]
    total = sum(piece[2] for piece in pieces)

    builder = solver.InstanceBuilder()
    builder.set_number_of_stages(int(stages))
    builder.set_cut_type(solver.CutType.NonExact)
    builder.set_first_stage_orientation(solver.CutOrientation.Horizontal)
    if problem == "strip":
        width, height, _ = sheets[0]
        builder.set_objective(solver.Objective.OpenDimensionY)
        builder.set_maximum_distance_1_cuts(height)
        builder.add_bin_type(width, height * total)
    elif problem == "stock":
        builder.set_objective(solver.Objective.BinPacking)
        builder.add_bin_type(sheets[0][0], sheets[0][1], copies=total)
    else:
        builder.set_objective(solver.Objective.VariableSizedBinPacking)
        for width, height, price in sheets:
            builder.add_bin_type(width, height, cost=price, copies=total)
    for width, height, demand, _ in pieces:
        builder.add_item_type(width, height, copies=demand, oriented=rotate != "true")
    parameters = solver.OptimizeParameters()
    parameters.time_limit = float(seconds)
    parameters.verbosity_level = 0

    started = time.process_time()
    found = solver.optimize(builder.build(), parameters).solution
    costs = {
        "stock": found.number_of_bins,
        "variable": found.cost,
        "strip": found.height,
    }
    cost = costs[problem]() if found.number_of_items() == total else "none"
    print(cost, time.process_time() - started)


if __name__ == "__main__":
    main()
