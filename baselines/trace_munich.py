"""Ray-trace the network of munich-12 with Sionna RT, or measure how far its gains have converged.

    pip install sionna-rt==2.2.0
    python baselines/trace_munich.py CACHE_FOLDER [--convergence]

It keeps each transmitter's result in the folder, so it resumes when run again. On a CPU, Sionna needs
DRJIT_LIBLLVM_PATH to name LLVM 19. The result is munich.npz there. Two runs may differ, so the
copy in eeca_gym/data is never replaced.
"""

import argparse
from pathlib import Path
from typing import Any

import mitsuba as mi
import numpy as np
import sionna.rt as rt

# West to east: links, and the corners in metres. The districts are for training, validation and test.
DISTRICTS = ((200, (-640, -300), (-120, 250)), (100, (-60, -300), (190, 250)), (100, (250, -290), (590, 200)))
TRANSMITTER_HEIGHT_M, RECEIVER_HEIGHT_M, LINK_M = 6.0, 1.5, (25, 75)
SPACING_M = 16  # between midpoints; without it, most links would crowd into a few squares
CARRIER_HZ, OFFSETS_HZ = 2.45e9, (-25e6, 0, 25e6)  # channels 15, 20 and 25 of IEEE 802.15.4
LARGEST_NEIGHBOURHOOD = 24  # pairs of links that never meet in one of this size are not traced
HEARD_DB = -95  # a tone of 10 dBm against a threshold of -85 dBm
SPECULAR = {"max_depth": 4, "samples_per_src": 100_000, "refraction": False}
FULL = SPECULAR | {"samples_per_src": 300_000, "diffraction": True}
SCATTERING = 0.2


def blocked(scene: Any, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    way = end - start
    length = np.linalg.norm(way, axis=1)
    ray = mi.Ray3f(mi.Point3f(start.T.astype("f")), mi.Vector3f((way.T / length).astype("f")))
    return scene.mi_scene.ray_intersect(ray).t.numpy() < length


def place_links(scene: Any) -> np.ndarray:
    """As (links, 2, 3). Both ends are under the open sky, in their district and in sight of each other."""
    rng, tries, found = np.random.default_rng(0), 100_000, list[np.ndarray]()
    for count, low, high in DISTRICTS:
        start = rng.uniform(low, high, (tries, 2))
        way = rng.uniform(*LINK_M, tries) * np.exp(2j * np.pi * rng.random(tries))
        end = start + np.column_stack([way.real, way.imag])
        tx, rx = (
            np.column_stack([at.round(1), np.full(tries, height)])
            for at, height in ((start, TRANSMITTER_HEIGHT_M), (end, RECEIVER_HEIGHT_M))
        )
        fit = ((low <= end) & (end <= high)).all(axis=1) & ~blocked(scene, tx, rx)
        for at in (tx, rx):
            fit &= ~blocked(scene, at, at + np.array([0, 0, 200]))
        enough = len(found) + count
        for link in np.stack([tx, rx], axis=1)[fit]:
            if all(np.linalg.norm(link.mean(axis=0) - other.mean(axis=0)) >= SPACING_M for other in found):
                found.append(link)
            if len(found) == enough:
                break
    return np.array(found)


def neighbours(links: np.ndarray) -> np.ndarray:
    """Whether two links can meet in an episode, with the districts held apart or not."""
    district = np.repeat(np.arange(len(DISTRICTS)), [count for count, *_ in DISTRICTS])
    middle, meet = links.mean(axis=1), np.zeros((len(links), len(links)), bool)
    distance = np.linalg.norm(middle[:, None] - middle, axis=2)
    for row in (*distance, *np.where(district[:, None] == district, distance, np.inf)):
        nearest = np.argsort(row)[:LARGEST_NEIGHBOURHOOD]
        meet[np.ix_(nearest, nearest)] = True
    return meet


def gains(scene: Any, transmitter: np.ndarray, receivers: np.ndarray, options: dict[str, Any]) -> np.ndarray:
    """|H|^2, as (receivers, channels)."""
    for name in (*scene.transmitters, *scene.receivers):
        scene.remove(name)
    for material in scene.radio_materials.values():
        material.scattering_coefficient = SCATTERING if options.get("diffuse_reflection") else 0
    scene.add(rt.Transmitter("tx", transmitter.tolist()))
    for number, at in enumerate(receivers):
        scene.add(rt.Receiver(f"rx{number}", at.tolist()))
    paths = rt.PathSolver()(scene, **options)
    return np.abs(paths.cfr(mi.Float(OFFSETS_HZ), normalize_delays=False, out_type="numpy").squeeze()) ** 2


def traced(scene: Any, links: np.ndarray, cache: Path) -> tuple[np.ndarray, np.ndarray]:
    """The gains as (receivers, transmitters, channels), and who hears whom as (listeners, senders)."""
    cross_gains, hears = np.zeros((len(links), len(links), len(OFFSETS_HZ))), np.eye(len(links), dtype=bool)
    for link, near in enumerate(neighbours(links)):
        others = near & (np.arange(len(links)) != link)
        if not (file := cache / f"{link}.npz").exists():
            tones = gains(scene, links[link, 0], links[others, 0], SPECULAR)  # only strong paths are heard
            np.savez(file, tones=tones, data=gains(scene, links[link, 0], links[near, 1], FULL))
        with np.load(file) as found:
            cross_gains[near, link] = found["data"]
            hears[others, link] = found["tones"].mean(axis=1) > 10 ** (HEARD_DB / 10)
    return cross_gains, hears | hears.T  # a path that rays found one way also carries the other


def convergence(scene: Any, links: np.ndarray, cross_gains: np.ndarray) -> None:
    """Prints how the gains of every 40th transmitter change under other options."""
    meet, sample = neighbours(links), range(0, len(links), 40)
    shipped = np.concatenate([cross_gains[meet[link], link] for link in sample])
    changes = {"seed": 1, "samples_per_src": 3_000_000, "max_depth": 6, "diffraction": False}
    for name, value in (changes | {"diffuse_reflection": True, "refraction": True}).items():
        options = FULL | {name: value}
        other = np.concatenate([gains(scene, links[n, 0], links[meet[n], 1], options) for n in sample])
        level = 10 * np.log10(np.maximum([shipped, other], 1e-20))
        report = f"{name}={value}: {np.mean(other == 0):.0%} are 0 (shipped: {np.mean(shipped == 0):.0%})"
        for low, high in ((-90, 0), (-110, -90)):
            change = np.abs(level[0] - level[1])[(low < level.max(axis=0)) & (level.max(axis=0) <= high)]
            median, ninth = np.quantile(change, [0.5, 0.9])
            report += (
                f"; {len(change)} above {low} dB move {median:.1f} dB, or {ninth:.1f} at the 90th percentile"
            )
        print(report, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description="Ray-trace the network of munich-12.")
    parser.add_argument("cache", type=Path, help="a folder for each transmitter's gains, and for munich.npz")
    parser.add_argument("--convergence", action="store_true", help="then trace some again, in other ways")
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
