"""Species co-occurrence under imperfect detection."""
