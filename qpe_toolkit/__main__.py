"""``python -m qpe_toolkit`` is the ``qpe`` command."""

from qpe_toolkit.cli._main import main

if __name__ == "__main__":
    main()
