"""What a fit of many species says of the community as a whole."""
