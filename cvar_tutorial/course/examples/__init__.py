"""The example problems of the course, one in each file."""
