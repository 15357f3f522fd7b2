"""Who can invade, and who helps or harms whom?"""
