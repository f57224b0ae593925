"""The selection problem: which elements, and how many, to put in each slot."""
