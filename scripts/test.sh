#!/usr/bin/env bash
# Installs what is missing, lints once, builds once, and runs all tests on that build.
# With --matrix it also tries the other sets of features, and two further MPI libraries.
# With APCC_REFERENCE_DATA set to the folder of the reference data, it runs the checks on that too.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/setup.sh
target="${CARGO_TARGET_DIR:-target}"
if [ $# -gt 0 ] && [ "$*" != --matrix ]; then
    echo "Usage: scripts/test.sh [--matrix]" >&2
    exit 2
fi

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
cargo clippy --locked --workspace --all-targets --all-features -- -D warnings

# This builds the examples too.
cargo test --locked --features mpi --no-run
run_tests() {
    cargo test --locked --features mpi "$@" -- ${APCC_REFERENCE_DATA:+--include-ignored}
}
other_suites=(--lib)
for suite in tests/*.rs tests/*/main.rs; do
    name=$(basename "${suite%/main.rs}" .rs)
    [ "$name" = mpi ] || other_suites+=(--test "$name")
done
# The MPI tests mostly wait for time-outs, so the others run meanwhile. Those get a lower priority,
# so that a rank is never taken for dead because it had no turn on a core.
(renice -n 10 -p "$BASHPID" >/dev/null && run_tests "${other_suites[@]}") &
others=$!
mpi_status=0
run_tests --test mpi >"$target/mpi-tests.log" 2>&1 || mpi_status=$?
wait "$others"
cat "$target/mpi-tests.log"
[ "$mpi_status" -eq 0 ]
run_tests --doc

for example in matrix_product regression neural_network walkthrough; do
    "$target/debug/examples/$example"
done
"$target/debug/examples/large_product" 512
examples/study.sh "$target/debug/apcc" >/dev/null
timeout 300 mpirun -n 11 --allow-run-as-root --oversubscribe --bind-to none \
    --mca btl self,vader --mca oob_tcp_if_include lo "$target/debug/examples/cluster"

# The wheel takes the library that was just tested, and leaves the system's MPI where it is.
rm -rf "$target/wheels"
maturin build --quiet --profile dev --features as-tested --auditwheel skip --compatibility linux \
    --out "$target/wheels"
pip install --quiet --no-deps --force-reinstall "$target"/wheels/*.whl
pytest --quiet

[ $# -gt 0 ] || exit 0

cargo clippy --locked --all-targets -- -D warnings
for features in '' io parquet study mpi; do
    cargo clippy --locked --lib --no-default-features --features "$features" -- -D warnings
done
RUSTDOCFLAGS='-D warnings' cargo doc --locked --no-deps --features mpi
scripts/test_launchers.sh
# The default build has no MPI, and must say how to get it. That needs no optimized code.
CARGO_PROFILE_DEV_OPT_LEVEL=0 cargo test --locked --test mpi
