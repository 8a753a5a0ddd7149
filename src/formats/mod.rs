//! Files in and out: traces, instances and solutions.
