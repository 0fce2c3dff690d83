"""Every sentence, table and plot of a result, made last from its figures."""
