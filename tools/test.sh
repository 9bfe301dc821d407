#!/bin/sh
# Installs pfail with what its tests need into the active Python environment, and runs every test.
set -eu
cd "$(dirname "$0")/.."
python -m pip install --quiet ".[test]"
for level in widest avx2 baseline; do
    PFAIL_SIMD=$level cargo test --quiet
done
python -m pytest -q -n auto --dist worksteal "$@"
