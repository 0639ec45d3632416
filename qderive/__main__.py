"""``python -m qderive``."""

from qderive.cli import main

raise SystemExit(main())
