import pytest

from pipelines.data.rooms import Room


@pytest.fixture(scope="session")
def room():
    """Behind a lens of 180 degrees. Each frame is about 0.3 m and 15 degrees from the one before."""
    return Room(5, side=320, frames=36)


@pytest.fixture(scope="session")
def room_pairs(room):
    return [room.views(pose, frame) for frame, pose in enumerate(room.poses[:10])]
