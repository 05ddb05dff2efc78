"""Sequential changepoint detection on classical shadows.

`__init__.pyi` lists the public names. They load on first use, which keeps the command quick.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
