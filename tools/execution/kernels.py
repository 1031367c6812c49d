"""Connect to kernels through socket files, so that several can start at once.

With TCP, Jupyter picks five free ports and lets go of them before the kernel binds them. If another process
takes one meanwhile, the kernel dies.
"""

import os
import secrets
import tempfile
from functools import cache
from typing import Any

from jupyter_client import KernelManager

from tools.execution.patching import patch_target

LONGEST_PATH = 100  # the system allows a socket little more than this


@cache
def use_socket_files() -> None:
    """Change every kernel that this process starts. MyST-NB and nbval have no setting for it."""
    initialise = patch_target(KernelManager, "__init__", "self", "args", "kwargs")

    def with_socket_files(manager: KernelManager, *arguments: Any, **options: Any) -> None:
        stem = os.path.join(tempfile.gettempdir(), f"kernel-{secrets.token_hex(8)}")
        if os.name == "posix" and len(os.fsencode(stem)) < LONGEST_PATH:
            options = {"transport": "ipc", "ip": stem} | options
        initialise(manager, *arguments, **options)

    KernelManager.__init__ = with_socket_files  # type: ignore[assignment]
