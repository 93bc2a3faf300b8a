from elastocap.cli import main

raise SystemExit(main())
