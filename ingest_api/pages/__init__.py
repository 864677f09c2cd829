"""The pages. Their forms call the API's own routes, so the rules and the audit log are the same."""
