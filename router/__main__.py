"""This module makes `python -m router` do the same as the `lab-router` command."""

from router.linux.cli import main

raise SystemExit(main())
