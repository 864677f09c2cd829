import sys
from pathlib import Path

if __name__ == "__main__":
    # `python -m` puts the current folder first on the path, where its modules would stand in for ours and
    # for our libraries'. It stays only when it is the source checkout that is being run.
    if not sys.flags.safe_path and not Path(sys.path[0]).samefile(Path(__file__).parent.parent):
        del sys.path[0]

    from beatfold_cli.main import main

    main()
