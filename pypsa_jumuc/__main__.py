import sys

from pypsa_jumuc.cli import main

if __name__ == "__main__":
    sys.exit(main())
