"""Solve one instance with CP-SAT, for the `problems` benchmark.

Reads the task as JSON from standard input, and prints the best cost or value, or null. CP-SAT runs
its portfolio of eight workers until they have used the CPU time; building the model is free.
"""

import collections
import json
import sys
import threading
import time
from typing import Any

from ortools.sat.python import cp_model  # type: ignore[import-not-found, unused-ignore]

Item = tuple[int, int, int]  # class, size, value


def by_class(items: list[Item]) -> list[list[int]]:
    members = collections.defaultdict(list)
    for index, item in enumerate(items):
        members[item[0]].append(index)
    return list(members.values())


def multi_knapsack(model: Any, items: list[Item], bins: list[list[int]]) -> None:
    put = [[model.new_bool_var("") for _ in items] for _ in bins]
    for (capacity, slots), row in zip(bins, put):
        model.add(sum(item[1] * x for item, x in zip(items, row)) <= capacity)
        copies = []
        for members in by_class(items):
            copies.append(model.new_bool_var(""))
            for index in members:
                model.add_implication(row[index], copies[-1])
        model.add(sum(copies) <= slots)
    for column in zip(*put):
        model.add_at_most_one(column)
    model.maximize(sum(item[2] * x for row in put for item, x in zip(items, row)))


def shelves(
    model: Any, items: list[Item], limits: list[int], room: int | None
) -> tuple[list[Any], list[list[Any]]]:
    """Gives each class a few more shelves than it can need. Returns their widths, and
    each item's places."""
    least, most, divider = limits
    widths = []
    places: list[list[Any]] = [[] for _ in items]
    for members in by_class(items):
        load = sum(items[index][1] for index in members)
        for _ in range(min(load, room or load) * 5 // (4 * most) + 2):
            used = model.new_bool_var("")
            for index in members:
                places[index].append(model.new_bool_var(""))
            size = sum(items[index][1] * places[index][-1] for index in members)
            model.add(size <= most * used)
            model.add(size >= least * used)
            widths.append(model.new_int_var(0, most + divider, ""))
            model.add(widths[-1] == size + divider * used)
    return widths, places


def shelf_knapsack(
    model: Any, items: list[Item], capacity: int, limits: list[int]
) -> None:
    widths, places = shelves(model, items, limits, capacity)
    model.add(sum(widths) <= capacity)
    for column in places:
        model.add_at_most_one(column)
    model.maximize(
        sum(item[2] * x for item, column in zip(items, places) for x in column)
    )


def shelf_packing(
    model: Any, items: list[Item], capacity: int, limits: list[int]
) -> None:
    """Shelves are tasks of length 1, whose time is their bin and whose demand is their width."""
    widths, places = shelves(model, items, limits, None)
    for column in places:
        model.add_exactly_one(column)
    bins = model.new_int_var(0, len(widths), "")
    starts = [model.new_int_var(0, len(widths) - 1, "") for _ in widths]
    for start in starts:
        model.add(start < bins)
    tasks = [model.new_fixed_size_interval_var(start, 1, "") for start in starts]
    model.add_cumulative(tasks, widths, capacity)
    model.add(sum(widths) <= capacity * bins)
    model.minimize(bins)


def main() -> None:
    task = json.load(sys.stdin)
    model = cp_model.CpModel()
    if task["problem"] == "multi-knapsack":
        multi_knapsack(model, task["items"], task["bins"])
    else:
        build = shelf_packing if task["problem"] == "shelf-packing" else shelf_knapsack
        build(model, task["items"], task["bins"][0][0], task["shelves"])
    solver = cp_model.CpSolver()
    solver.parameters.num_workers = 8
    # Presolving these models would use up the time before any search.
    solver.parameters.cp_model_presolve = False
    deadline = time.process_time() + task["seconds"]

    def watch() -> None:
        while True:
            time.sleep(0.02)
            if time.process_time() >= deadline:
                solver.stop_search()

    threading.Thread(target=watch, daemon=True).start()
    found = solver.solve(model) in (cp_model.OPTIMAL, cp_model.FEASIBLE)
    print(json.dumps(round(solver.objective_value) if found else None))


if __name__ == "__main__":
    main()
