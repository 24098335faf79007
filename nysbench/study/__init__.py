"""A study: its definition, its runs, their execution, and the stored results."""
