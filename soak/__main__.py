import sys

from soak.command import main, prepare_process

prepare_process()
sys.exit(main())
