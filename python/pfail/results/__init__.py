"""What methods return, and how it is stored and shown."""

# Either kind must be known when the other reads JSON.
from . import lifetime, result  # noqa: F401
