"""Exact reliability and proved optimal designs for stochastic-flow networks."""
