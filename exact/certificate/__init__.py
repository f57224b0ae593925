"""The search that writes a proof file, for assignments, selections and capacities alike."""
