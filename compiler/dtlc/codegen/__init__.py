"""From a rule's events to integrals, and to programs that evaluate them."""
