"""What is known of the species apart from their detections: names, traits and kinship."""
