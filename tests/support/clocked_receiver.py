"""The example receiver, with its lease on a clock that the test sets, so that no stall can end the lease.

Usage: clocked_receiver.py FOLDER OPTION...

The time is the number in FOLDER/clock. The end of the lease is written to FOLDER/lease_ends.
"""

import sys
from pathlib import Path
from types import SimpleNamespace


def put(path, text):
    """A reader sees the old text or the new, and never an empty file."""
    (draft := path.with_suffix(".draft")).write_text(str(text))
    draft.replace(path)


def main(folder):
    sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "deploy" / "webhook"))
    import receiver

    class Controller(receiver.Controller):
        def take(self, desired):
            super().take(desired)
            put(folder / "lease_ends", self.lease_ends)

    receiver.time = SimpleNamespace(monotonic=lambda: float((folder / "clock").read_text()))
    receiver.Controller = Controller
    receiver.main()


if __name__ == "__main__":
    main(Path(sys.argv.pop(1)))
