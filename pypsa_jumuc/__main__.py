import sys

from pypsa_jumuc.cli import main

sys.exit(main())
