"""The pages that only an admin sees: people, notifications, models and the audit log."""
