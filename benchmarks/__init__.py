"""Benchmarks. Each module's `main` prints markdown tables."""
