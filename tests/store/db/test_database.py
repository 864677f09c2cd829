from beatfold.store.db.database import connect

SETTINGS = {"timezone": "UTC", "synchronous_commit": "on", "transaction_isolation": "read committed"}


def test_a_session_is_durable_and_in_utc_whatever_the_servers_defaults(engine):
    defaults = {
        "timezone": "Asia/Tokyo",
        "synchronous_commit": "off",
        "default_transaction_isolation": "serializable",
    }
    with engine.begin() as connection:
        for name, value in defaults.items():
            connection.exec_driver_sql(f"ALTER DATABASE {engine.url.database} SET {name} = '{value}'")

    fresh = connect(engine.url)
    with fresh.connect() as connection:
        assert {name: connection.exec_driver_sql(f"SHOW {name}").scalar() for name in SETTINGS} == SETTINGS
    fresh.dispose()
