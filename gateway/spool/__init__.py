"""The gateway's data folder, where recordings wait until the API has them."""
