"""One file for each forecaster. `protocol.py` says what a forecaster must do."""
