"""Is it an epidemic, and how far does it spread?"""
