"""Numerics that several questions share."""
