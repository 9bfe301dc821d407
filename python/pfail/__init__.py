"""Monte Carlo structural reliability: how likely failure is, how sure that is, and what drives it.

The names in `__all__`, which `__init__.pyi` lists, are the public interface. The modules behind
them may change.
"""

import lazy_loader

from ._core import VERSION as __version__

__getattr__, __dir__, _listed = lazy_loader.attach_stub(__name__, __file__)
__all__ = [*_listed, "__version__"]
