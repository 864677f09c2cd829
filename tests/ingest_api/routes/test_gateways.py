from datetime import UTC, datetime

from beatfold.wire import HEARTBEAT_PATH, SCHEDULES_PATH, Heartbeat, HeartbeatReply, Schedules


def beat(gateway, **report):
    heartbeat = Heartbeat(
        version="1",
        backlog_recordings=3,
        backlog_bytes=2**40,
        refused_recordings=0,
        disk_free_bytes=10,
        collecting=True,
        implants=[{"serial": "BF-1", **report}],
    )
    answer = gateway.post(HEARTBEAT_PATH, json=heartbeat.model_dump(mode="json"))
    return HeartbeatReply.model_validate_json(answer.content)


def test_a_heartbeat_describes_the_gateway_and_its_implants(client, client_as):
    before = datetime.now(UTC)
    reply = beat(client_as("gateway", name="barn"), battery_percent=80, rssi_dbm=-70, missed_recordings=2)
    assert before <= reply.time <= datetime.now(UTC)

    (gateway,) = client.get("/v1/gateways").json()["items"]
    assert (gateway["name"], gateway["backlog_recordings"], gateway["backlog_bytes"]) == ("barn", 3, 2**40)
    implant = client.get("/v1/implants/BF-1").json()
    assert [implant[name] for name in ("gateway", "battery_percent", "rssi_dbm")] == ["barn", 80, -70]

    assert [client.delete("/v1/gateways/barn").status_code for _ in range(2)] == [204, 404]


def test_a_schedule_reaches_the_gateway_and_is_confirmed(client, client_as):
    gateway = client_as("gateway")
    beat(gateway)
    assert gateway.get(SCHEDULES_PATH).json() == {"items": [], "next": None}
    assert client.put("/v1/implants/BF-1/schedule", json={"interval": 600}).status_code == 422
    assert client.put("/v1/implants/BF-2/schedule", json={}).status_code == 404

    for interval_s in (1200, 600):
        client.put("/v1/implants/BF-1/schedule", json={"interval_s": interval_s})
    (schedule,) = Schedules.model_validate_json(gateway.get(SCHEDULES_PATH).content).items
    assert (schedule.serial, schedule.interval_s, schedule.revision) == ("BF-1", 600, 2)

    for revision, applied in [(1, False), (2, True)]:
        beat(gateway, schedule_revision=revision)
        assert client.get("/v1/implants/BF-1").json()["schedule_applied"] is applied


def test_the_gateway_that_reached_an_implant_last_is_believed(client, client_as):
    near, far = client_as("gateway", name="near"), client_as("gateway", name="far")
    beat(far, battery_percent=90, last_contact_at="2025-01-01T00:00Z")
    beat(near, battery_percent=50, last_contact_at="2025-02-01T00:00Z")
    beat(far, battery_percent=90, last_contact_at="2025-01-01T00:00Z")
    beat(far)
    beat(near)  # it has restarted, and knows nothing yet

    implant = client.get("/v1/implants/BF-1").json()
    assert (implant["gateway"], implant["battery_percent"]) == ("near", 50)


def test_a_contact_cannot_be_in_the_future(client, client_as):
    beat(client_as("gateway"), last_contact_at="9999-12-31T23:00-05:00")
    assert datetime.fromisoformat(client.get("/v1/implants/BF-1").json()["last_contact_at"]) <= datetime.now(
        UTC
    )
