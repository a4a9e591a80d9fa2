from pyfishidx.cli import main

raise SystemExit(main())
