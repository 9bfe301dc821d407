#!/bin/bash
# Checks on Linux what can be checked for other systems. It needs mypy, actionlint, Rust's standard library
# for each target below, and Debian's qemu-user, gcc-aarch64-linux-gnu and libc6-dev-arm64-cross.
set -euo pipefail
cd "$(dirname "$0")/.."
actionlint
for platform in win32 darwin; do
    mypy --platform "$platform"
done
for target in aarch64-unknown-linux-gnu x86_64-pc-windows-msvc {x86_64,aarch64}-apple-darwin; do
    PYO3_CROSS_PYTHON_VERSION=3.11 cargo check --quiet --features python --target "$target"
done
CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc \
    CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER="qemu-aarch64 -L /usr/aarch64-linux-gnu" \
    cargo test --quiet --target aarch64-unknown-linux-gnu
