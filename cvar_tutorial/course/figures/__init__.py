"""The figures of the course, by topic. Each function returns a matplotlib Figure."""
