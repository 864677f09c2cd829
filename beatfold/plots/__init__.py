"""Figures as plotly specifications, for reports and pages alike."""
