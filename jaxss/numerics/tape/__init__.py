"""A traced program run by NumPy, with its exact forward derivatives. What runs once is done before it could compile."""

from jaxss.numerics.tape.recording import Unsupported
from jaxss.numerics.tape.rules import record
from jaxss.numerics.tape.running import Tape

__all__ = ["Tape", "Unsupported", "record"]
