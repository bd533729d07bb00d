"""From a sales table to orders with a guarantee, and to a replay of what they would have cost.

Names load on first use, so that reading a file of dissimilarities loads no solver.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
