"""Plots and the HTML page. Private."""
