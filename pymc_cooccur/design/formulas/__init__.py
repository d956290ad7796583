"""From the text of a formula to columns, with no code run."""
