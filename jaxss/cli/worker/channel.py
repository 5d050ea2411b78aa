"""Messages between a command and its worker, over a Unix socket or a Windows named pipe."""

import json
import os
import sys
from multiprocessing import connection
from pathlib import Path
from typing import Any, NamedTuple

BEGAN, WRITE, FLUSH, ENDED = "began", "write", "flush", "ended"  # the worker's messages
INTERRUPT = "interrupt"  # the command's only one, after its request
Connection = Any  # its class differs between systems


class Request(NamedTuple):
    """One run, with all of its process that a worker can take on."""

    secret: str
    module: str  # whose `main` it calls
    arguments: list[str]
    folder: str
    environment: dict[str, str]
    umask: int
    terminals: list[bool]  # whether standard output and standard error are


def send(channel: Connection, *message: object) -> None:
    channel.send_bytes(json.dumps(message).encode())


def receive(channel: Connection) -> list[Any]:
    return json.loads(channel.recv_bytes())


if sys.platform == "win32":
    import _winapi
    import ctypes

    _REJECT_REMOTE_CLIENTS, _TOKEN_QUERY, _TOKEN_USER = 8, 8, 1

    class _Security(ctypes.Structure):
        """Windows' SECURITY_ATTRIBUTES."""

        _fields_ = (("length", ctypes.c_ulong), ("descriptor", ctypes.c_void_p), ("inherited", ctypes.c_int))

    def _for_this_user() -> _Security:
        """By default everyone may open a pipe for reading."""
        system, at = ctypes.WinDLL("advapi32", use_last_error=True), ctypes.byref
        token, user, name = ctypes.c_void_p(), (ctypes.c_void_p * 64)(), ctypes.c_wchar_p()
        descriptor, size = ctypes.c_void_p(), ctypes.c_ulong()
        describe = system.ConvertStringSecurityDescriptorToSecurityDescriptorW
        if not (
            system.OpenProcessToken(ctypes.c_void_p(_winapi.GetCurrentProcess()), _TOKEN_QUERY, at(token))
            and system.GetTokenInformation(token, _TOKEN_USER, user, ctypes.sizeof(user), at(size))
            and system.ConvertSidToStringSidW(ctypes.c_void_p(user[0]), at(name))
            and describe(f"D:P(A;;GA;;;{name.value})", 1, at(descriptor), None)
        ):
            raise ctypes.WinError(ctypes.get_last_error())
        return _Security(ctypes.sizeof(_Security), descriptor, False)

    class _PrivatePipe(connection.PipeListener):
        """Python's listener, for this user on this machine alone."""

        def __init__(self, address: str) -> None:
            self.address, self._security = address, _for_this_user()
            super().__init__(address)

        def _new_handle(self, first: bool = False) -> int:
            access = _winapi.PIPE_ACCESS_DUPLEX | _winapi.FILE_FLAG_OVERLAPPED
            return _winapi.CreateNamedPipe(
                self.address,
                access | _winapi.FILE_FLAG_FIRST_PIPE_INSTANCE * first,
                _winapi.PIPE_TYPE_MESSAGE | _winapi.PIPE_READMODE_MESSAGE | _REJECT_REMOTE_CLIENTS,
                _winapi.PIPE_UNLIMITED_INSTANCES,
                connection.BUFSIZE,
                connection.BUFSIZE,
                _winapi.NMPWAIT_WAIT_FOREVER,
                ctypes.addressof(self._security),
            )


def listen(home: Path) -> Any:
    """A listener that only this user can reach, at a new `address`. A socket is kept private by its folder."""
    if sys.platform == "win32":
        return _PrivatePipe(rf"\\.\pipe\jaxss-{os.urandom(16).hex()}")
    listener = connection.Listener(address := str(home / f"{os.urandom(4).hex()}.socket"), "AF_UNIX")
    os.chmod(address, 0o600)
    return listener
