# Sourced by the other scripts. Sets CHECKOUT, PREFIX, PYTHON, and OWN_BUILD (yes or no).
CHECKOUT=$(cd "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")/.." && pwd)
PETSC_VERSION=3.26.0 # must equal the petsc4py pin of the Firedrake release
FIREDRAKE_VERSION=2026.10.0
PREFIX=${SRCID_ENV:-${XDG_CACHE_HOME:-$HOME/.cache}/firedrake-srcid/$FIREDRAKE_VERSION}
[[ $PREFIX == /* ]] || PREFIX=$PWD/$PREFIX
PYTHON=$PREFIX/venv/bin/python
OWN_BUILD=yes

# An active Firedrake environment wins, unless SRCID_ENV names one that is already built.
if [[ -z ${SRCID_ENV:-} || ! -e $PREFIX/done/firedrake ]]; then
    active=$(python3 -c 'import importlib.util as u, sys
found = u.find_spec("firedrake")
if found and found.origin: print(sys.executable)' 2>/dev/null || true)
    if [[ -n $active && $active != "$PREFIX"/venv/* ]]; then
        PYTHON=$active
        OWN_BUILD=no
    fi
fi

if [[ $EUID == 0 ]]; then
    export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
fi
