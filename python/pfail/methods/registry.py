"""Every method by name. Importing this module loads them all."""

from importlib import import_module

from .. import _HOMES, checks
from .options import METHODS, OPTIONS

__all__ = ["METHODS", "OPTIONS", "method_name"]

# Each registers itself. `lifetime` is built on this module, and is no method of its own.
for _name, _home in _HOMES.items():
    if _home.startswith("methods.") and _name != "lifetime":
        import_module(f"pfail.{_home}")


def method_name(given: object) -> str:
    """The name of a method that is given by name or as the function itself."""
    if any(given is function for function in METHODS.values()):
        given = getattr(given, "__name__", None)
    return checks.choice("method", given, sorted(METHODS))
