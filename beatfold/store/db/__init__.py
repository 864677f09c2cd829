"""The database itself: connections, tables, migrations, backups and the embedded server."""
