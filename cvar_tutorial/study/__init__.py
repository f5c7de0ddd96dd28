"""Many runs on the heat problem: planning, running, storing and summarising them."""
