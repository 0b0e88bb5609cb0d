"""From noisy cryo-EM particles to a first map, by rewiring their neighbour graph.

The public API is listed in `__init__.pyi`. Each name is imported on first use, so importing the
package is quick.
"""

import lazy_loader

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
