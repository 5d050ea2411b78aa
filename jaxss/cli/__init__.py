"""The `jaxss` command."""

from jaxss.cli.arguments import main, script

__all__ = ["main", "script"]
