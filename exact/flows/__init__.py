"""Designs made of flows: allocation, routing and plans."""
