"""Published data sets, and simulators that also return the truth."""

import lazy_loader

# The names are in __init__.pyi. Only the simulators wait for PyMC.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
