"""Projecting latitudes and longitudes to metres, on a plane that touches the Earth among the radios."""

from pathlib import Path

import numpy as np

from eeca_gym.errors import InputError

# These two numbers define the WGS 84 ellipsoid, on which GPS coordinates lie.
_EQUATOR_RADIUS_M = 6_378_137.0
_FLATTENING = 1 / 298.257223563
_FURTHEST_M = 500e3  # At this distance from the centre, the plane shortens lengths by 0.3%.


def projected(degrees: np.ndarray, path: Path) -> np.ndarray:
    """Return points in metres east and north of the south-west corner of the area that they cover.

    Args:
        degrees: The points, whose last axis holds the longitude and then the latitude.
        path: The file's name, for messages.
    """
    for name, values, limit in (("longitude", degrees[..., 0], 360), ("latitude", degrees[..., 1], 90)):
        furthest = values.flat[np.abs(values).argmax()]
        if abs(furthest) > limit:
            raise InputError(
                f"{path} has the {name} {furthest:g}, which is not an angle from -{limit} to {limit} "
                "degrees. Check that the columns are not swapped. If they hold metres, name them x and y, or "
                "for SUMO leave out --fcd-output.geo."
            )
    longitude, latitude = np.radians(degrees).reshape(-1, 2).T
    up = np.column_stack(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
    )
    squared_eccentricity = _FLATTENING * (2 - _FLATTENING)
    radius_m = _EQUATOR_RADIUS_M / np.sqrt(1 - squared_eccentricity * up[:, 2:] ** 2)
    points_m = radius_m * up * [1, 1, 1 - squared_eccentricity]  # These are measured from the Earth's centre.
    points_m -= points_m.mean(axis=0)
    distance_m = np.linalg.norm(points_m, axis=1)
    if distance_m.max() > _FURTHEST_M:
        stray_longitude, stray_latitude = degrees.reshape(-1, 2)[distance_m.argmax()]
        raise InputError(
            f"In {path}, the point at latitude {stray_latitude:g} and longitude {stray_longitude:g} lies "
            f"more than {_FURTHEST_M / 1e3:g} km from the middle of all points, which is too far for a flat "
            "map. Correct or remove that row, or give x and y in metres."
        )

    # Averaging directions, and not angles, also works across the meridian at 180 degrees.
    x, y, z = up.mean(axis=0)
    centre_longitude, centre_latitude = np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
    outward = np.array([np.cos(centre_longitude), np.sin(centre_longitude), 0])
    east = np.array([-outward[1], outward[0], 0])
    north = np.cos(centre_latitude) * np.array([0, 0, 1]) - np.sin(centre_latitude) * outward
    plane_m = points_m @ np.column_stack([east, north])
    return (plane_m - plane_m.min(axis=0)).reshape(degrees.shape)
