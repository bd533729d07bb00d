"""Robust newsvendor solvers as scikit-learn estimators, and the weights that they share.

Names load on first use, so that the estimators do not import CVXPY.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
