"""Certified worst-case regret of data-driven newsvendor policies.

Names load on first use, so that `import regret` costs nothing.
"""

import lazy_loader

from regret import _moved

__version__ = "0.2.0"

_moved.install()
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
