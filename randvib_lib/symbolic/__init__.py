"""Equations derived by sympy, for any system and with symbolic parameters allowed."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
