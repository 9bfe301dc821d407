"""What differs between Windows and the other systems."""

from __future__ import annotations

import os
import re
import shlex
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .errors import ProblemError

IS_WINDOWS = os.name == "nt"
# cmd.exe acts on these even where Python has quoted them for a program.
_OF_CMD = re.compile(r'[&|<>^%!"()\r\n]')
_NEW_PROCESS_GROUP = 0x200


def command_line(words: Sequence[str]) -> str:
    """As it would be typed at this system's prompt."""
    if not IS_WINDOWS:
        return shlex.join(words)
    quoted = (subprocess.list2cmdline([word]) for word in words)
    return " ".join(
        f'"{word}"' if _OF_CMD.search(word) and word[0] != '"' else word for word in quoted
    )


def startable(command: Sequence[str], folder: Path) -> list[str]:
    """Windows looks neither in the folder that a program starts in, nor for any ending but .exe."""
    program, *arguments = command
    if not IS_WINDOWS:
        return [*command]
    endings = ["", *os.environ.get("PATHEXT", ".COM;.EXE;.BAT;.CMD").lower().split(";")]
    own = (folder / (program + ending) for ending in endings if Path(program + ending).suffix)
    if os.path.dirname(program):
        program = next((str(path) for path in own if path.is_file()), program)
    else:
        folders = [own for own in os.get_exec_path() if os.path.isabs(own)]
        paths = (
            os.path.join(own, program + end)
            for own in folders
            for end in endings
            if Path(program + end).suffix
        )
        program = next(filter(os.path.isfile, paths), None) or program
    if program.lower().endswith((".bat", ".cmd")):
        for word in (word for word in arguments if _OF_CMD.search(word)):
            raise ProblemError(
                f"{os.path.basename(program)} is a batch file, "
                f"which would take part of the argument {word!r} "
                "for a command. Put that text into a template instead"
            )
    return [program, *arguments]


def own_group() -> dict[str, Any]:
    """With these options a program misses the terminal's Ctrl-C, and can be ended with its children."""
    return {"creationflags": _NEW_PROCESS_GROUP} if IS_WINDOWS else {"start_new_session": True}
