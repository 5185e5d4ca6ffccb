"""A differentiable orbit propagator and low-thrust optimiser.

Units are km, s, kg and radians; engine thrust is in newtons. The public names are listed in
`__init__.pyi` and load on first use, so that the command line starts without importing JAX.
"""

import lazy_loader as _lazy_loader

from jaxosc.compiler.runtime import configure_jax as _configure_jax

__version__ = "0.1.0"

_configure_jax()
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
