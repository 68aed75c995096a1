"""Stage 5: each shape of table to outages, and those to the record."""
