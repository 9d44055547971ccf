#!/usr/bin/env bash
# Installs what is missing, and runs the formatters, the linters and the tests.
# With APCC_REFERENCE_DATA set to the folder of the reference data, it runs the checks on that too.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/setup.sh

need_adapters
need_adapter_tools
need_mpi
need_python 'ruff==0.17.8' 'mypy==2.5.0' 'numpy~=2.4.0' 'maturin~=1.16' 'pytest~=9.2' \
    'scikit-learn~=1.9.1' 'pandas~=3.1' 'polars~=2.2'
cargo fmt --version >/dev/null && cargo clippy --version >/dev/null || rustup component add rustfmt clippy

cargo fmt --all --check
ruff format --check scripts
ruff check scripts
ruff format --check --config scripts/ruff.toml python
ruff check --config scripts/ruff.toml python
mypy --config-file scripts/mypy.ini scripts python/apcc python/tests

cargo clippy --locked --all-targets --all-features -- -D warnings
cargo clippy --locked --all-targets -- -D warnings
cargo clippy --locked --lib --no-default-features -- -D warnings
RUSTDOCFLAGS='-D warnings' cargo doc --locked --no-deps --features mpi

cargo test --locked --features mpi -- ${APCC_REFERENCE_DATA:+--include-ignored}
for example in matrix_product regression neural_network walkthrough; do
    cargo run --locked --quiet --features mpi --example "$example"
done
cargo run --locked --quiet --features mpi --example large_product 512
examples/study.sh "${CARGO_TARGET_DIR:-target}/debug/apcc" >/dev/null
cargo build --locked --quiet --features mpi --example cluster
timeout 300 mpirun -n 11 --allow-run-as-root --oversubscribe --bind-to none \
    --mca btl self,vader --mca oob_tcp_if_include lo "${CARGO_TARGET_DIR:-target}/debug/examples/cluster"
scripts/test_launchers.sh

# The wheel takes the library that was just tested, and leaves the system's MPI where it is.
wheels="${CARGO_TARGET_DIR:-target}/wheels"
rm -rf "$wheels"
cargo clippy --locked --package apcc-python --features as-tested,apcc/internals -- -D warnings
maturin build --quiet --profile dev --features as-tested --auditwheel skip --compatibility linux \
    --out "$wheels"
pip install --quiet --no-deps --force-reinstall "$wheels"/*.whl
pytest --quiet

# The default build has no MPI, and must say how to get it. That needs no optimized code.
CARGO_PROFILE_DEV_OPT_LEVEL=0 cargo test --locked --test mpi
