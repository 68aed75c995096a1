"""The ways to make a record: from durations, from a log's intervals, or from other records."""
