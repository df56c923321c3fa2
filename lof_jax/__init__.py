"""3D human motion from two cameras.

The public names are listed in `__init__.pyi` and load on first use, so that importing the
package, or asking the command for help, costs no JAX, Flax or video library.
"""

import lazy_loader

from lof_jax import _deprecated

_public_name, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name == "__version__":
        from importlib.metadata import version

        return version("lof-jax")
    return _public_name(name)


_deprecated.install()
