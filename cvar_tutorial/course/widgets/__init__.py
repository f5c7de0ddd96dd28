"""The explorer: sliders above a figure, its background drawing and its JavaScript."""
