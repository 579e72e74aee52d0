"""Crossing rates of linear systems at several times, and the integral equations built on them."""
