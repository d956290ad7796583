"""Predictions, criteria and checks of fit: functions of draws."""
