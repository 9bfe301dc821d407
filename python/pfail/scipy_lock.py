"""One thread at a time in SciPy's distributions.

Some of them keep their working state in globals and yet release the GIL (Rice's and Student's
quantiles in SciPy 1.12, for example). Two threads in one of those get wrong numbers and no error.
"""

import os
import threading

SCIPY_LOCK = threading.RLock()

if hasattr(os, "register_at_fork"):
    # A child must not inherit the lock from a thread that it does not have.
    os.register_at_fork(
        before=SCIPY_LOCK.acquire,
        after_in_parent=SCIPY_LOCK.release,
        after_in_child=SCIPY_LOCK.release,
    )
