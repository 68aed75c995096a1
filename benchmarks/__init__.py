"""Long studies and speed measurements. Run each as `python -m benchmarks.NAME`."""
