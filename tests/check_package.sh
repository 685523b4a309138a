#!/usr/bin/env bash
# Install the last commit as a wheel, from git, and with the oldest dependencies; run the README's example.
set -euo pipefail
python=$1 root=$(git rev-parse --show-toplevel) work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
sed -n '/^```python/,/^```$/{/^```/!p}' "$root/README.md" > example.py

example() {
    "$python" -m venv --clear env
    env/bin/pip install -q --upgrade pip  # Older ones refuse git+file:///.
    env/bin/pip install -q "$@"
    chmod -R a-w env/lib/*/site-packages/hdg_helmholtz
    timeout 300 env/bin/mpirun -n 2 env/bin/python example.py
    env/bin/hdg-helmholtz info "$root/demos/meshes/bend.msh"
    env/bin/hdg-helmholtz init "$root/demos/cad/living_room.step" --output room.toml
    timeout 300 env/bin/mpirun -n 2 env/bin/hdg-helmholtz run room.toml --overwrite
    rm room.toml results/report.html
    test -f env/lib/*/site-packages/hdg_helmholtz/py.typed
    chmod -R u+w env
}

git clone -q "$root" source
"$python" -m venv tools
tools/bin/pip install -q build
tools/bin/python -m build --outdir dist source > build.log  # The wheel is built from the sdist.
wheel=$(echo dist/*.whl)

example "hdg-helmholtz[dolfinx] @ git+file://$root"
example "$wheel[dolfinx]"

sed -n '/^dependencies/,/^]/s/ *"\(.*\)>=\(.*\)",/\1==\2/p' source/pyproject.toml > oldest.txt
example -c oldest.txt "$wheel[dolfinx,demos,test]"
env/bin/python -m pytest -q -p no:cacheprovider source/tests/geometry/readers/test_readers{,_gmsh}.py \
    source/tests/{results,outputs/test_probes.py,discretization/test_solution.py,model/test_tables.py}
