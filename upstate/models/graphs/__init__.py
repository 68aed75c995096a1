"""Models as PyMC graphs. Importing any module here loads PyMC."""
