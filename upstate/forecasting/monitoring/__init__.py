"""Alarms from repeated looks at a record. `monitor.py` is the way in."""
