"""Breathing, activity and posture."""
