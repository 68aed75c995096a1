"""Stage 3: numbers, durations and dates, put on one clock."""
