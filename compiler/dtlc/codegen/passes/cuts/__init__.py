"""Lower events to a staged plan: orderings, then automaton, then terms, then plan."""
