"""3D human motion from two cameras.

The public names are listed in `__init__.pyi` and load on first use, so that importing the
package, or asking the command for help, costs no JAX, Flax or video library.
"""

import lazy_loader

from lof_jax import _deprecated

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
_deprecated.install()
