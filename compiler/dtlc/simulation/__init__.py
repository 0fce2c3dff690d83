"""Play a trial directly. It shares no code with the compiler, so that each checks the other."""
