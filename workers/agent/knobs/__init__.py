"""The ways in which a level of an axis is put into effect."""
