from jaxss.cli import main

raise SystemExit(main())
