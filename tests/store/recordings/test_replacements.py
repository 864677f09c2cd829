import pytest

from beatfold.formats import container


@pytest.mark.parametrize("has_animal", [True, False])
def test_a_gateway_replaces_only_its_own_files_and_can_go_back(
    client, client_as, small_recording, has_animal
):
    if has_animal:
        client.post("/v1/animals", json={"id": "pig"}).raise_for_status()
    ours, other = client_as("gateway", name="ours"), client_as("gateway", name="other")
    partial, whole, implants = (
        small_recording(animal="pig"),
        small_recording(animal="pig", seed=1),
        small_recording(),
    )
    for each in (partial, whole, implants):
        headers = {"Content-Type": container.MEDIA_TYPE}
        ours.post("/v1/recordings", content=container.encode(each), headers=headers).raise_for_status()

    def replace(gateway, old, new):
        replacement = {"animal": "pig", "old": [str(old.id), str(implants.id)], "new": [str(new.id)]}
        assert gateway.post("/v1/gateway/replacements", json=replacement).status_code == 204
        stored = [client.get(f"/v1/recordings/{each.id}").json() for each in (partial, whole, implants)]
        assert not has_animal or not any(each["conflict"] for each in stored) or gateway is other
        return [each["withdrawn_cause"] for each in stored]

    assert replace(other, partial, whole) == [None, None, None]
    assert replace(ours, partial, whole) == replace(ours, partial, whole) == ["replaced", None, None]
    assert replace(ours, whole, partial) == [None, "replaced", None]

    if not has_animal:
        client.post("/v1/animals", json={"id": "pig"}).raise_for_status()
    assert [each["id"] for each in client.get("/v1/recordings?animal=pig").json()["items"]] == [
        str(partial.id)
    ]
