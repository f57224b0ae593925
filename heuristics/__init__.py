"""Genetic algorithms, local search and network reduction."""
