"""PostgreSQL 16 in a folder, for a lab that runs no database of its own.

Every process that uses the server holds a shared lock on one file (`lease`). The first starts a keeper
process, which runs Postgres and waits for that lock (`keeper`). The kernel drops a lock however its
holder ends, so the server stops when its last user has gone, even by `kill -9`.
"""
