"""`compare`: a study of the paper's algorithms on any problem, and its four lessons."""
