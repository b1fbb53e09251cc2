"""spark-submit jobs/notify.py [the options of `pqspark notify`]"""

import sys

from pqspark.cli import main

main(["notify", *sys.argv[1:]])
