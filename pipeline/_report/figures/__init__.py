"""Figures. selection.py picks them, pages.py describes them as data, drawing.py draws them."""
