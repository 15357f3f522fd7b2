"""The slow model of one with fast flows."""
