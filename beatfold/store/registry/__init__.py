"""What a lab registers: studies, animals, implants, gateways, events and models."""
