"""One module for each resource, with a `router` that the application includes."""
