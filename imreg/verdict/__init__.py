"""Refining a hypothesis on the pixels, measuring it, and deciding. Private."""
