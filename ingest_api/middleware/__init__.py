"""What every request passes before it is routed: authentication, rate limits and body limits."""
