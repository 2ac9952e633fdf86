"""The command line, which pauses once it has stored a given number of records.

Run it as `python -m tests.flow.pausing RECORDS ITERATED ARGUMENTS...`. It stops itself, so that it
can be killed at an exact moment. With 0 records it never pauses.
"""

import os
import signal
import sys

from hmmflow.cli import main
from hmmflow.flow import cost
from hmmflow.store.slot import Slot

ALWAYS_ITERATED = {2: 0, 3: 0}
"""In place of `cost.DIRECT_UNKNOWNS`."""


def pause_after(records):
    add, stored = Slot.add, []

    def add_and_count(slot, record, generation):
        is_new = add(slot, record, generation)
        stored.append(generation)
        if len(stored) == records:
            os.kill(os.getpid(), signal.SIGSTOP)
        return is_new

    Slot.add = add_and_count


if __name__ == "__main__":
    pause_after(int(sys.argv.pop(1)))
    if int(sys.argv.pop(1)):
        cost.DIRECT_UNKNOWNS = ALWAYS_ITERATED
    main()
