"""An independent checker of flowcert's proof files. It needs only Python 3.11 and numpy.

The manual's page on proof files gives each rule and why it is sound. Each module uses only those before it: limits,
reading, instance, flows, statement, rounding, counting, region, linear, diagram, rows, proof.
"""

from .limits import Unreadable
from .proof import Report, verify, why_beyond

__all__ = ["Report", "Unreadable", "verify", "why_beyond"]
