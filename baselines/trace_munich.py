"""Ray-trace the network of munich-12 with Sionna RT, and optionally check that its gains have converged.

    pip install sionna-rt==2.2.0
    python baselines/trace_munich.py CACHE_FOLDER [--convergence]

The result is munich.npz in the cache folder. The folder also keeps each transmitter's gains, so an
interrupted run resumes when you repeat the command. Two runs may give different gains, so the script never
replaces the shipped copy in eeca_gym/data.

To run Sionna on a CPU, set the environment variable DRJIT_LIBLLVM_PATH to the library of LLVM 19.
"""

import argparse
from pathlib import Path
from typing import Any

import mitsuba as mi
import numpy as np
import sionna.rt as rt

# Each district has a number of links, and the (x, y) of its lowest and highest corner in metres. From west
# to east, the districts serve for training, validation and test.
DISTRICTS = ((200, (-640, -300), (-120, 250)), (100, (-60, -300), (190, 250)), (100, (250, -290), (590, 200)))
TRANSMITTER_HEIGHT_M, RECEIVER_HEIGHT_M, LINK_M = 6.0, 1.5, (25, 75)
# The midpoints of any two links are at least this far apart. Otherwise most links would crowd into a few of
# the city's open squares.
SPACING_M = 16
# These frequencies are channels 15, 20 and 25 of IEEE 802.15.4.
CARRIER_HZ, OFFSETS_HZ = 2.45e9, (-25e6, 0, 25e6)
# An episode uses a neighbourhood: one link and the links nearest to it. The path between two links is only
# traced if they can be in the same neighbourhood of this size.
LARGEST_NEIGHBOURHOOD = 24
# Above this gain, a tone that is sent at 10 dBm exceeds a sensing threshold of -85 dBm.
HEARD_DB = -95
# These are options for Sionna's path solver. SPECULAR follows only reflections, and FULL adds diffraction.
SPECULAR = {"max_depth": 4, "samples_per_src": 100_000, "refraction": False}
FULL = SPECULAR | {"samples_per_src": 300_000, "diffraction": True}
SCATTERING = 0.2  # All materials get this coefficient when the convergence check adds diffuse reflection.


def blocked(scene: Any, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Return whether an object blocks each straight line from `start` to `end`. Both are (lines, 3)."""
    offset = end - start
    length = np.linalg.norm(offset, axis=1)
    ray = mi.Ray3f(mi.Point3f(start.T.astype("f")), mi.Vector3f((offset.T / length).astype("f")))
    return scene.mi_scene.ray_intersect(ray).t.numpy() < length


def place_links(scene: Any) -> np.ndarray:
    """Choose the links at random, and return their transmitters and receivers as (links, 2, 3).

    Both ends of a link are under the open sky, inside its district, and in sight of each other.
    """
    rng = np.random.default_rng(0)
    tries = 100_000
    placed: list[np.ndarray] = []
    for count, low, high in DISTRICTS:
        start = rng.uniform(low, high, (tries, 2))
        offset = rng.uniform(*LINK_M, tries) * np.exp(2j * np.pi * rng.random(tries))
        end = start + np.column_stack([offset.real, offset.imag])
        tx, rx = (
            np.column_stack([points.round(1), np.full(tries, height)])
            for points, height in ((start, TRANSMITTER_HEIGHT_M), (end, RECEIVER_HEIGHT_M))
        )
        suitable = ((low <= end) & (end <= high)).all(axis=1) & ~blocked(scene, tx, rx)
        # A radio is under the open sky if nothing blocks the 200 m above it.
        for points in (tx, rx):
            suitable &= ~blocked(scene, points, points + np.array([0, 0, 200]))
        enough = len(placed) + count
        for link in np.stack([tx, rx], axis=1)[suitable]:
            if all(np.linalg.norm(link.mean(axis=0) - other.mean(axis=0)) >= SPACING_M for other in placed):
                placed.append(link)
            if len(placed) == enough:
                break
    return np.array(placed)


def neighbours(links: np.ndarray) -> np.ndarray:
    """Return whether each pair of links can be in the same episode, as (links, links).

    This covers both neighbourhoods that stay within one district and those that may cross districts.
    """
    district = np.repeat(np.arange(len(DISTRICTS)), [count for count, *_ in DISTRICTS])
    middle = links.mean(axis=1)
    distance = np.linalg.norm(middle[:, None] - middle, axis=2)
    distance_within_district = np.where(district[:, None] == district, distance, np.inf)
    meet = np.zeros((len(links), len(links)), bool)
    for row in (*distance, *distance_within_district):
        nearest = np.argsort(row)[:LARGEST_NEIGHBOURHOOD]
        meet[np.ix_(nearest, nearest)] = True
    return meet


def gains(scene: Any, transmitter: np.ndarray, receivers: np.ndarray, options: dict[str, Any]) -> np.ndarray:
    """Trace the power gains |H|^2 from one transmitter to the receivers, as (receivers, channels)."""
    for name in (*scene.transmitters, *scene.receivers):
        scene.remove(name)
    for material in scene.radio_materials.values():
        material.scattering_coefficient = SCATTERING if options.get("diffuse_reflection") else 0
    scene.add(rt.Transmitter("tx", transmitter.tolist()))
    for number, position in enumerate(receivers):
        scene.add(rt.Receiver(f"rx{number}", position.tolist()))
    paths = rt.PathSolver()(scene, **options)
    return np.abs(paths.cfr(mi.Float(OFFSETS_HZ), normalize_delays=False, out_type="numpy").squeeze()) ** 2


def traced(scene: Any, links: np.ndarray, cache: Path) -> tuple[np.ndarray, np.ndarray]:
    """Trace every transmitter that is not in the cache yet, and return the results of all of them.

    Returns:
        The power gains as (receivers, transmitters, channels), and whether each transmitter hears each
        other one, as (listeners, senders).
    """
    cross_gains = np.zeros((len(links), len(links), len(OFFSETS_HZ)))
    hears = np.eye(len(links), dtype=bool)
    for link, near in enumerate(neighbours(links)):
        others = near & (np.arange(len(links)) != link)
        file = cache / f"{link}.npz"
        if not file.exists():
            # A tone is only heard over a strong path, so the cheaper options are enough for the tones.
            tones = gains(scene, links[link, 0], links[others, 0], SPECULAR)
            np.savez(file, tones=tones, data=gains(scene, links[link, 0], links[near, 1], FULL))
        with np.load(file) as stored:
            cross_gains[near, link] = stored["data"]
            hears[others, link] = stored["tones"].mean(axis=1) > 10 ** (HEARD_DB / 10)
    # A path that the rays found in one direction also works in the other.
    return cross_gains, hears | hears.T


def convergence(scene: Any, links: np.ndarray, cross_gains: np.ndarray) -> None:
    """Trace every 40th transmitter again with one option changed each time, and print how its gains move."""
    meet = neighbours(links)
    sample = range(0, len(links), 40)
    shipped = np.concatenate([cross_gains[meet[link], link] for link in sample])
    changes = {"seed": 1, "samples_per_src": 3_000_000, "max_depth": 6, "diffraction": False}
    changes |= {"diffuse_reflection": True, "refraction": True}
    for name, value in changes.items():
        options = FULL | {name: value}
        other = np.concatenate([gains(scene, links[n, 0], links[meet[n], 1], options) for n in sample])
        level = 10 * np.log10(np.maximum([shipped, other], 1e-20))
        report = f"{name}={value}: {np.mean(other == 0):.0%} are 0 (shipped: {np.mean(shipped == 0):.0%})"
        for low, high in ((-90, 0), (-110, -90)):
            in_range = (low < level.max(axis=0)) & (level.max(axis=0) <= high)
            change = np.abs(level[0] - level[1])[in_range]
            median, percentile_90 = np.quantile(change, [0.5, 0.9])
            report += (
                f"; the {len(change)} gains from {low} to {high} dB move by a median of {median:.1f} dB, "
                f"and by {percentile_90:.1f} dB at the 90th percentile"
            )
        print(report, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description="Ray-trace the network of munich-12.")
    parser.add_argument("cache", type=Path, help="a folder for each transmitter's gains, and for munich.npz")
    parser.add_argument(
        "--convergence",
        action="store_true",
        help="afterwards, trace some transmitters again with other options, and print how their gains change",
    )
    args = parser.parse_args()
    args.cache.mkdir(parents=True, exist_ok=True)
    scene = rt.load_scene(rt.scene.munich)
    scene.frequency = CARRIER_HZ
    scene.tx_array = scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    links = place_links(scene)
    cross_gains, hears = traced(scene, links, args.cache)
    stored: dict[str, Any] = {
        "positions": links.reshape(-1, 6),
        "cross_gains": cross_gains.astype(np.float32),
        "hears": hears,
    }
    np.savez_compressed(args.cache / "munich.npz", **stored)
    if args.convergence:
        convergence(scene, links, cross_gains)


if __name__ == "__main__":
    main()
