"""Three samplers that are not in the paper. Chapter 10 derives them."""
