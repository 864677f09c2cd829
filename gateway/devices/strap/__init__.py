"""What the drivers of worn sensors share. A strap keeps nothing, so the gateway records its streams."""
