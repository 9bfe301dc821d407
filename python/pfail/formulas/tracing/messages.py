"""Tells whether a stand-in is being put into the message of an error, where its value has no effect."""

import dis
import functools
import sys
import types

from .refusal import is_users

_CONSTRUCTORS = ("__init__", "__new__")
# After one of these, a text may have been printed, stored or acted on.
_ENDS = ("POP_TOP", "RETURN", "YIELD", "STORE_GLOBAL", "STORE_ATTR", "STORE_SUBSCR", "RERAISE")


@functools.lru_cache(maxsize=1024)
def _leads_to_raise(code: types.CodeType, offset: int) -> bool:
    for step in dis.get_instructions(code):
        if step.offset <= offset:
            continue
        if step.opname == "RAISE_VARARGS":
            return True
        if step.opname.startswith(_ENDS) or step.opcode in dis.hasjrel:
            break
    return False


def is_in_a_message(by_operator: bool = False) -> bool:
    """Whether the user's code goes straight on to a `raise`. With `by_operator`, from a `%`."""
    frame: types.FrameType | None = sys._getframe(1)  # noqa: SLF001
    while frame is not None:
        if is_users(frame):
            code, offset = frame.f_code, frame.f_lasti
            if by_operator and code.co_code[offset] != dis.opmap["BINARY_OP"]:
                return False
            if _leads_to_raise(code, offset):
                return True
            # An error's class may write its own message.
            if code.co_name not in _CONSTRUCTORS:
                return False
            by_operator = False
        frame = frame.f_back
    return False
