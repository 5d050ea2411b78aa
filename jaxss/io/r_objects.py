"""R's saved objects, as data alone. Functions and other code in a file are passed over, and never run."""

import bz2
import gzip
import lzma
import struct
import zlib
from collections.abc import Callable
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from rdata.parser import DEFAULT_ALTREP_MAP, RObject, RObjectType
from rdata.parser._parser import parse_r_object_info
from rdata.parser._xdr import ParserXDR

from jaxss.base.errors import InputError
from jaxss.io.files import read_bytes

_OPENERS: dict[bytes, Callable[[BytesIO], Any]] = {b"\x1f\x8b": gzip.open, b"BZ": bz2.open, b"\xfd7": lzma.open}
_MOST_BYTES = 1 << 30
# R's codes for the kinds of object that rdata does not read, or misreads within byte code.
_LIST, _CALL, _BYTE_CODE, _WEAK, _RAW, _REPEAT, _DEFINITION, _PACKAGE = 2, 6, 21, 23, 24, 243, 244, 248
_WITH_ATTRIBUTES, _MARKERS, _NULL = (239, 240), (250, 252), 254
_NOTHING = RObject(parse_r_object_info(_NULL), None, None)


class _Parser(ParserXDR):
    """A saved fit holds TMB's compiled R functions, which must be stepped over to reach its data."""

    def parse_int(self) -> int:
        return struct.unpack(">i", self.file.read(4))[0]

    def parse_R_object(self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: Any = None) -> Any:
        references = [] if reference_list is None else reference_list
        flags = self.parse_int()
        if (kind := flags & 0xFF) not in (_BYTE_CODE, _WEAK, _RAW, _PACKAGE, *_MARKERS):
            self.file.seek(-4, 1)
            return super().parse_R_object(references)
        if kind == _BYTE_CODE:
            self.parse_int()
            self._skip_code(references)
        elif kind == _RAW:
            self.file.seek(self.parse_int(), 1)
        elif kind == _PACKAGE:
            self.parse_int()
            self._parse_vector_value(references)
        references += [_NOTHING] * (kind in (_WEAK, _PACKAGE))
        if flags & 0x200:
            self.parse_R_object(references)
        return _NOTHING

    def _skip_code(self, references: list[RObject]) -> None:
        self.parse_R_object(references)
        for _ in range(self.parse_int()):
            kind = self.parse_int()
            self._skip_code(references) if kind == _BYTE_CODE else self._skip_call(kind, references)

    def _skip_call(self, kind: int, references: list[RObject]) -> None:
        while kind in (_LIST, _CALL, _DEFINITION, *_WITH_ATTRIBUTES):
            if kind == _DEFINITION:
                _, kind = self.parse_int(), self.parse_int()
            for _ in range(1 + (kind in _WITH_ATTRIBUTES)):
                self.parse_R_object(references)
            self._skip_call(self.parse_int(), references)
            kind = self.parse_int()
        self.parse_int() if kind == _REPEAT else self.parse_R_object(references)


class RValue:
    """A vector, list or environment. An item or attribute that it lacks is an empty one."""

    def __init__(self, parsed: RObject | None) -> None:
        # An argument of a function is a promise, which holds its value once it has been used.
        while parsed is not None and parsed.info.type in (RObjectType.REF, RObjectType.PROM):
            parsed = parsed.referenced_object if parsed.info.type is RObjectType.REF else parsed.value[0]
        self._parsed = parsed or _NOTHING
        self._kind, self._value = self._parsed.info.type, self._parsed.value

    def items(self) -> dict[str, "RValue"]:
        """By name, or else by position."""
        if self._kind is RObjectType.ENV:
            parts = [RValue(self._value.frame), *RValue(self._value.hash_table).items().values()]
            return {name: item for part in parts for name, item in part.items().items()}
        if self._kind is RObjectType.VEC:
            names = self.attribute("names").texts() or [""] * len(self._value)
            return {name or str(i): RValue(x) for i, (name, x) in enumerate(zip(names, self._value, strict=True))}
        found, link = dict[str, RValue](), self
        while link._kind is RObjectType.LIST:
            tag = RValue(link._parsed.tag)
            found[_text(tag._value) if tag._kind is RObjectType.SYM else str(len(found))] = RValue(link._value[0])
            link = RValue(link._value[1])
        return found

    def __getitem__(self, name: str) -> "RValue":
        return self.items().get(name, RValue(None))

    def attribute(self, name: str) -> "RValue":
        return RValue(self._parsed.attributes)[name]

    def texts(self) -> list[str]:
        """Of strings, or of a factor."""
        if self._kind is RObjectType.STR:
            return list(map(_text, self._value))
        levels = self.attribute("levels").texts() if self._kind is RObjectType.INT else []
        return [levels[int(code) - 1] if code > 0 else "NA" for code in self.numbers().ravel()] if levels else []

    def numbers(self) -> np.ndarray:
        """In its own shape, with NaN for NA. A data frame gives its matrix."""
        if "data.frame" in self.attribute("class").texts():
            return np.column_stack([column.numbers() for column in self.items().values()])
        if self._kind not in (RObjectType.REAL, RObjectType.INT, RObjectType.LGL):
            return np.zeros(0)
        flat, shape = np.ma.filled(np.ma.asarray(self._value).astype(float), np.nan), self.attribute("dim").numbers()
        flat[np.isnan(flat)] = np.nan  # R's NA is a NaN that signals
        return flat.reshape(shape.astype(int), order="F") if len(shape) else flat


def _text(characters: RObject) -> str:
    return (characters.value or b"").decode("utf-8", "replace")


def read_r_objects(path: Path) -> dict[str, RValue]:
    """What `save` wrote, by name, or the one object of `saveRDS`, with an empty name."""
    raw = read_bytes(path)
    try:
        if opener := _OPENERS.get(raw[:2]):
            with opener(BytesIO(raw)) as file:
                raw = file.read(_MOST_BYTES)
        is_workspace = raw.startswith((b"RDX2\n", b"RDX3\n"))
        if (raw := raw[5 * is_workspace :])[:2] != b"X\n":
            raise ValueError("it is not in R's binary format")
        parser = _Parser(memoryview(raw)[2:], expand_altrep=True, altrep_constructor_dict=DEFAULT_ALTREP_MAP)
        found = RValue(parser.parse_all().object)
    except (
        ValueError, LookupError, AssertionError, RuntimeError, EOFError, OSError, MemoryError,
        struct.error, zlib.error, lzma.LZMAError,
    ) as error:  # fmt: skip
        problem = f"this cannot be read as R's data ({str(error)[:80] or 'it is damaged'})."
        raise InputError(f"{problem} In R, write the fit alone with saveRDS(fit, 'fit.rds').", str(path)) from None
    return found.items() if is_workspace else {"": found}
