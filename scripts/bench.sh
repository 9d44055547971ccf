#!/usr/bin/env bash
# Runs apcc beside its peers, checks that the answers agree, and prints the tables of the docs.
# Name some parts to run only those: kernels fits products checks growth master shaders counts csv
# large study mpi wire hosts python
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/setup.sh

parts=("$@")
[ $# -gt 0 ] || parts=(kernels fits products checks growth master shaders csv study)
apcc="${CARGO_TARGET_DIR:-target}/release/apcc"
# Let OpenBLAS pick its best kernel for this processor.
unset OPENBLAS_CORETYPE OPENBLAS_L2_SIZE

with_peers() {
    need_packages time
    need_python 'numpy==2.4.6' 'pandas==3.1.2' 'python-flint==0.9.0' 'scikit-learn==1.9.1' \
        'threadpoolctl==3.8.0'
}

for part in "${parts[@]}"; do
    case "$part" in
    kernels | fits | products | checks | growth | master)
        with_peers
        contender=$(cargo build --release --features internals --bin apcc --bench contender \
            --message-format json-render-diagnostics |
            sed -n 's/.*"executable":"\([^"]*contender[^"]*\)".*/\1/p')
        python scripts/bench_peers.py "$apcc" "$contender" "$part"
        ;;
    shaders)
        need_adapters
        cargo bench --quiet --features internals --bench shaders
        ;;
    counts)
        need_adapters
        need_adapter_tools
        cargo test --quiet --release --features internals --test gpu full_size -- --nocapture --test-threads 1
        ;;
    csv | large)
        need_python 'numpy==2.4.6' 'pandas==3.1.2' 'polars==2.2.0' 'pyarrow==26.0.1'
        cargo build --quiet --release --features internals
        python "scripts/bench_$part.py" "$apcc"
        ;;
    study)
        need_python 'numpy==2.4.6' 'mpyc==0.11' 'gmpy2==2.3.2'
        cargo build --quiet --release --features internals
        python scripts/bench_study.py "$apcc"
        ;;
    mpi | wire | hosts)
        need_mpi
        cargo build --quiet --release --features mpi
        case "$part" in
        mpi) python3 scripts/bench_mpi.py "$apcc" sleeps ;;
        wire) python3 scripts/bench_mpi.py "$apcc" wire ;;
        hosts) scripts/hosts.sh 11 python3 scripts/bench_mpi.py "$apcc" hosts ;;
        esac
        ;;
    python)
        cargo build --quiet --release
        need_python .
        python scripts/bench_python.py "$apcc"
        ;;
    *)
        echo "There is no part called $part." >&2
        exit 2
        ;;
    esac
done
