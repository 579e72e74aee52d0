"""What is analysed: systems, loads, spectra and hysteresis laws."""

from . import hysteresis

__all__ = ["hysteresis"]
