"""Fisheries stock assessment, and maximum likelihood for any model, in JAX.

The public names are those of the topics imported below. Anything else may change between releases.
"""

import ast
import functools
import importlib
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxss.base import source as _source  # it notes which source is being imported
from jaxss.base.version import __version__ as __version__

# Single precision would give wrong Hessians in silence. JAX itself is imported only when needed.
if "jax" in sys.modules:
    sys.modules["jax"].config.update("jax_enable_x64", True)
else:
    os.environ["JAX_ENABLE_X64"] = "1"

if TYPE_CHECKING:
    from jaxss.advice import *
    from jaxss.biology import *
    from jaxss.data import *
    from jaxss.diagnostics import *
    from jaxss.extending import *
    from jaxss.files import *
    from jaxss.fitting import *
    from jaxss.fleets import *
    from jaxss.parameters import *
    from jaxss.simpler import *
    from jaxss.simulation import *
    from jaxss.statespace import *
    from jaxss.uncertainty import *
else:

    def _imports(module: str) -> list[ast.ImportFrom]:
        source = Path(__file__).with_name(f"{module}.py").read_text("utf-8")
        return [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.ImportFrom)]

    @functools.cache
    def _homes() -> dict[str, str]:
        """The module of each topic and public name. Read from the source, so a name imports only what it needs."""
        topics = [node.module.removeprefix("jaxss.") for node in _imports("__init__") if node.names[0].name == "*"]
        names = {alias.name: node.module for topic in topics for node in _imports(topic) for alias in node.names}
        return names | dict.fromkeys(topics, "")

    def __getattr__(name: str) -> Any:
        if name == "__all__":
            return sorted(name for name, home in _homes().items() if home)
        if (home := _homes().get(name)) is None:
            raise AttributeError(f"module 'jaxss' has no attribute {name!r}")
        return getattr(__import__(home, fromlist=[name]), name) if home else importlib.import_module(f"jaxss.{name}")

    def __dir__() -> list[str]:
        return [*_homes(), "__version__"]
