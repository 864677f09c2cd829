"""How the gateway is doing: status, metrics and the watchdog."""
