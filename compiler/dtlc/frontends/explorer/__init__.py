"""A page in the browser, served from the user's own machine."""
