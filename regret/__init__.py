"""Certified worst-case regret of data-driven newsvendor policies.

Names load on first use, so that `import regret` costs nothing. Start with `help` on
`regret.worst_case` to study a policy, or on `regret.order` to order from a sales file.
"""

import lazy_loader

from regret import _moved

__version__ = "0.3.0"

_moved.install()
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
