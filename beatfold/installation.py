"""Finding Beatfold's own packages by path.

`gateway`, `workers` and `migrations` are common names. Python looks in the current folder and in PYTHONPATH
first, so an import by name could run another project's code with Beatfold's database and tokens.

Run as a script, this file runs the module that its first argument names, as `python -m` would.
"""

import sys
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

# The folder that holds the packages: site-packages, or a source checkout.
ROOT = Path(__file__).absolute().parent.parent

_PACKAGES = frozenset({"beatfold", "beatfold_cli", "gateway", "ingest_api", "migrations", "workers"})


class _OwnPackageFinder:
    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return PathFinder.find_spec(name, [str(ROOT)]) if name in _PACKAGES else None


def pin_packages() -> None:
    """Import our packages from `ROOT` from now on. Only for a process that is Beatfold's own."""
    if _OwnPackageFinder not in sys.meta_path:
        sys.meta_path.insert(0, _OwnPackageFinder)


def module_command(module: str) -> tuple[str, ...]:
    """The command that runs one of this installation's modules in a new process."""
    return (sys.executable, "-P", str(Path(__file__).absolute()), module)


if __name__ == "__main__":
    import runpy

    pin_packages()
    runpy.run_module(sys.argv.pop(1), run_name="__main__", alter_sys=True)
