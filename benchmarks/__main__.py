"""Run every benchmark, or the named ones: `python benchmarks [crude study ...]`."""

import importlib
import sys

NAMES = [
    "answers",
    "published",
    "crude",
    "large",
    "fields",
    "functions",
    "overhead",
    "methods",
    "memory",
    "study",
    "public",
    "hard",
    "structures",
    "costly",
    "real_models",
    "designs",
    "solver",
    "assessment",
    "files",
    "bounds",
    "exit_cone",
    "vessel_nozzle",
]

for name in sys.argv[1:] or NAMES:
    if name not in NAMES:
        sys.exit(f"unknown benchmark {name!r}; the choices are {', '.join(NAMES)}")
    print(f"\n## {name}")
    importlib.import_module(name).main()
