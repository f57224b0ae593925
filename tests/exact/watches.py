"""A watch that stops a computation at a repeatable point."""

from flowcert.exact.watch import Watch


class Countdown(Watch):
    """Expires after so many looks at it, wherever the computation then is."""

    def __init__(self, looks, memory_limit=None):
        super().__init__(memory_limit=memory_limit)
        self.looks = looks

    def expired(self):
        self.looks -= 1
        return self.looks < 0
