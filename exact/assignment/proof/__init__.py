"""Branch and bound for the assignment problem."""

from flowcert.exact.assignment.proof.search import prove, root_bound

__all__ = ["prove", "root_bound"]
