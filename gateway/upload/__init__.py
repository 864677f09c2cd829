"""The gateway's side of the API: uploads and heartbeats."""
