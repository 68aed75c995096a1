"""The model of the calendar. `model.py` states it, and `settings.py` has its constants."""
