"""The measurements behind docs/reference/performance.md. Run them with `python -m benchmarks`."""
