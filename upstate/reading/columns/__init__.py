"""Stage 2: which column plays which role, and which rows are wanted."""
