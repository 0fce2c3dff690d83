"""Stage 5: load the generated module, and answer a statistician's questions with it."""
