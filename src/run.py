"""``python -m src.run``: the ``wepinn`` command, from a checkout."""

from wepinn.cli.main import main

if __name__ == "__main__":
    main()
