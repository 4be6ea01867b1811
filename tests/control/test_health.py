from ryu_sol.control.discovery.health import BoxHealth


def test_heartbeats_on_their_way_at_the_first_reading_are_not_taken_for_traffic():
    health = BoxHealth(is_routed=False)
    health.asked()
    health.asked()
    health.counted(given=0, returned=0)
    for _ in range(10):
        health.counted(given=2, returned=0)
    assert not health.is_silent
    for _ in range(10):
        health.counted(given=3, returned=0)
    assert health.is_silent
