"""This module runs the command line interface for `python -m elastocap`."""

from elastocap.cli import main

raise SystemExit(main())
