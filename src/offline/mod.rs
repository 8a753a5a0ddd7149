//! Lower bounds, solvers and move planning, on a fixed set of items.
