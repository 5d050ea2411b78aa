"""Fisheries stock assessment, and maximum likelihood for any model, in JAX."""

import importlib
import os
import sys
from typing import TYPE_CHECKING, Any

from jaxss.base import source as _source  # noqa: F401 (it notes which source is being imported)
from jaxss.base.version import __version__ as __version__

# Single precision would give wrong Hessians in silence. JAX itself is imported only when needed.
if "jax" in sys.modules:
    sys.modules["jax"].config.update("jax_enable_x64", True)
else:
    os.environ["JAX_ENABLE_X64"] = "1"

if TYPE_CHECKING:
    from jaxss._public import *  # noqa: F403
else:

    def __getattr__(name: str) -> Any:
        if name != "_public":
            public = importlib.import_module("jaxss._public")
            if name == "__all__" or name in public.__all__:
                return getattr(public, name)
        raise AttributeError(f"module 'jaxss' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__getattr__("__all__"), "__version__"]
