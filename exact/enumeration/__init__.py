"""Listing paths, flows and boundary points."""
