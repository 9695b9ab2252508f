from router.linux.cli import main

raise SystemExit(main())
