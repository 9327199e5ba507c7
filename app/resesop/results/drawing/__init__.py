"""Figures of a result, drawn with Matplotlib's Figure API: no pyplot and no display."""
