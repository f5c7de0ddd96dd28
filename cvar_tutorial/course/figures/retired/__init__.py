"""Figures that only earlier editions of the chapters draw. Copies of those must keep running."""
