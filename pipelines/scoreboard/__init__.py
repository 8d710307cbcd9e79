"""The scoreboard: a frozen list of cases, each with its own row, beside the stored rows and the plain peers."""
