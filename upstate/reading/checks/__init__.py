"""Stage 6: signs that a table was misunderstood."""
