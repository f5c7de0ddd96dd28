"""Tests in Chromium, under a plain `jupyter lab`. They share one server, page and kernel."""
