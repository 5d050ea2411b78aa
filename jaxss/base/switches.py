"""Environment variables that turn something on or off."""

import os

from jaxss.base.errors import InputError

_WORDS = dict.fromkeys(("1", "on", "true", "yes"), True) | dict.fromkeys(("0", "off", "false", "no"), False)


def switch(name: str, default: bool) -> bool:
    """The variable's setting, or the default if it is empty."""
    if not (setting := os.environ.get(name, "").strip().lower()):
        return default
    if setting not in _WORDS:
        raise InputError(f"{name} is {setting!r}. Set it to 0 or 1.")
    return _WORDS[setting]
