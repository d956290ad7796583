"""From typed columns to visits, seasons and effort."""
