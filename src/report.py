"""``python -m src.report``: the ``wepinn-report`` command, from a checkout."""

from wepinn.report.cli import main

if __name__ == "__main__":
    main()
