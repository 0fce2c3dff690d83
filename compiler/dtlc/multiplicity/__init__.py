"""Tests of sets of arms, and their closure, for one real trial or a batch of simulated ones."""
