"""Pictures, with matplotlib. `plot.py` is the way in. Nothing here changes a global setting."""
