"""One file per kind of design problem."""
