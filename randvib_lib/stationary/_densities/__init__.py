"""Stationary results that answer from a density given by a formula, exact or approximate."""
