"""The one door to probabilities, and the policy that chooses how to compute them."""
