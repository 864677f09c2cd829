"""Finding heartbeats. `finding.find_beats` is the way in."""
