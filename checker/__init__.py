"""An independent checker of flowcert's proof files. It needs only Python 3.11 and numpy.

The manual's page on proof files gives each rule and why it is sound. In order of reading:

    limits, reading       a stranger's file, read within limits
    capacity, instance    the instance of the first line
    flows, reliability    its flows, and a design's exact reliability
    statement             the claim, and what a counterexample would be
    rounding              what is assumed of floating point
    counting, region      the setup; regions, splits and stated results
    linear                the rules narrow and combine
    diagram, rows         the rules diagram and corner; jensen and plane
    proof, command        the walk through the regions, with the rule exact; the command line
"""

from .limits import Unreadable
from .proof import Report, verify, why_beyond

__all__ = ["Report", "Unreadable", "verify", "why_beyond"]
