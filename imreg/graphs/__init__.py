"""Graphs as plain arrays: triangulation, potentials, and conversion from networkx and files."""
