# Sourced by the other scripts. `ensure_environment EXTRAS` makes .venv and installs the package with those extras.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=${MVVJAX_VENV:-"$root/.venv"}

find_python() {
    local candidate
    for candidate in ${PYTHON:+"$PYTHON"} python3 python python3.14 python3.13 python3.12 python3.11; do
        if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    echo "mvvjax needs Python 3.11 or later; set PYTHON to one" >&2
    return 1
}

ensure_environment() {
    local extras=${1:-} python
    # The stamp is written last, so an install that was cut short runs again.
    local stamp="$venv/installed${extras:+-$extras}.toml"
    cmp -s "$root/pyproject.toml" "$stamp" && return
    if ! "$venv/bin/python" -m pip --version >/dev/null 2>&1; then
        python=$(find_python)
        "$python" -m venv "$venv"
    fi
    echo "Installing mvvjax into $venv" >&2
    "$venv/bin/python" -m pip install --quiet --disable-pip-version-check --editable "$root${extras:+[$extras]}" >&2
    cp "$root/pyproject.toml" "$stamp"
}

# The version that we test, unless the environment has one.
ensure_torch() {
    "$venv/bin/python" -c 'import importlib.util, sys; sys.exit(not importlib.util.find_spec("torch"))' && return
    echo "Installing PyTorch into $venv" >&2
    "$venv/bin/python" -m pip install --quiet --disable-pip-version-check "torch==2.13.0" >&2
}

# XLA's CUDA compiler needs no GPU. It lies outside the module path, where JAX would look for a driver at every start.
ensure_cuda_compiler() {
    local version
    version=$("$venv/bin/python" -c 'from importlib.metadata import version; print(version("jaxlib"))')
    export MVVJAX_CUDA_COMPILER="$venv/cuda-compiler-$version"
    [[ -f $MVVJAX_CUDA_COMPILER/installed ]] && return
    echo "Installing XLA's CUDA compiler into $MVVJAX_CUDA_COMPILER" >&2
    "$venv/bin/python" -m pip install --quiet --disable-pip-version-check --no-deps --upgrade --target \
        "$MVVJAX_CUDA_COMPILER" "jax-cuda12-plugin==$version" "jax-cuda12-pjrt==$version" nvidia-cuda-nvcc-cu12 >&2
    touch "$MVVJAX_CUDA_COMPILER/installed"
}
