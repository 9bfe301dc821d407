"""What the command line says beside its results."""

import sys

from ..presentation.display import printable


def say(kind: str, message: object) -> None:
    # A solver's output comes in lines. They are indented, so that none passes for one of ours.
    text = "\n  ".join(map(printable, str(message).split("\n")))
    print(f"pfail: {kind}: {text}", file=sys.stderr)
