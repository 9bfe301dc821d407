#!/bin/bash
# Installs the committed code in each supported way, into new environments with only the required
# dependencies, and runs examples outside the checkout. Then tests on the oldest NumPy and SciPy.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
git clone --quiet "$root" source
# The builds share compiled dependencies.
export CARGO_TARGET_DIR="$work/target"

python3 -m venv builder
builder/bin/pip install --quiet build
(cd source && ../builder/bin/python -m build --wheel --outdir ../direct >/dev/null)
(cd source && ../builder/bin/python -m build --outdir ../from_sdist >/dev/null)

try() {
    name=$1
    shift
    python3 -m venv "env_$name"
    "env_$name/bin/pip" install --quiet "$@"
    for example in bridge column vessel_nozzle wavy; do
        "env_$name/bin/pfail" run "source/examples/$example.toml" --json >/dev/null
    done
    echo "$name: ok"
}

try wheel direct/pfail-*-abi3-*.whl
try sdist from_sdist/pfail-*-abi3-*.whl
try git "git+file://$work/source"

oldest=$(grep '^dependencies' source/pyproject.toml | grep -o '[a-z_]*>=[0-9.]*' | sed 's/>=/==/')
# shellcheck disable=SC2086
try oldest direct/pfail-*-abi3-*.whl $oldest
# shellcheck disable=SC2086
env_oldest/bin/pip install --quiet pytest pytest-xdist hypothesis mpmath pandas matplotlib pint $oldest
cd source/tests
../../env_oldest/bin/python -m pytest -q -n auto \
    distributions/test_{distributions,derived,test_data}.py studies/test_{optimize,responses}.py \
    formulas/test_formulas.py engine/test_designs.py \
    problem methods/test_{pitfalls,renewed_loads}.py results
