"""Species co-occurrence under imperfect detection: scikit-learn-style estimators on PyMC."""

import lazy_loader

from pymc_cooccur import caches  # noqa: F401 (it must act before PyTensor is imported)

__version__ = "0.1.0"

# The names are in __init__.pyi. A reader need not wait for PyMC, nor a fit for our figures.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
