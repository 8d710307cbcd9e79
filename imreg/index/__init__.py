"""`Index`: which of many templates are in a scene."""
