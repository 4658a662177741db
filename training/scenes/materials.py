"""Random materials for Cycles."""

from pathlib import Path
from typing import Any

import bpy
import numpy as np

from training.clip import Random, log_uniform, random_colour
from training.scenes.assets import Assets

FINISHES = {"matte": 0.2, "plastic": 0.42, "coat": 0.1, "metal": 0.12, "glass": 0.06, "cloth": 0.04, "wax": 0.03}
FINISHES |= {"screen": 0.03}
OPAQUE = ("matte", "plastic", "coat", "metal")


class Graph:
    """A material's nodes."""

    def __init__(self, material: Any = None) -> None:
        self.material = material or bpy.data.materials.new("material")
        self.tree = self.material.node_tree

    def set(self, node: Any, inputs: dict[Any, Any]) -> None:
        """Each input gets a value, or another node's output."""
        for name, value in inputs.items():
            if isinstance(value, bpy.types.NodeSocket):
                self.tree.links.new(value, node.inputs[name])
            else:
                node.inputs[name].default_value = value

    def add(self, kind: str, inputs: dict[Any, Any], **settings: Any) -> Any:
        node = self.tree.nodes.new("ShaderNode" + kind)
        for name, value in settings.items():
            setattr(node, name, value)
        self.set(node, inputs)
        return node.outputs

    def image(self, path: Path, place: Any) -> Any:
        picture = bpy.data.images.load(str(path), check_existing=True)
        return self.add("TexImage", {0: place}, image=picture, projection="BOX")[0]

    def mix(self, share: Any, first: Any, second: Any, blend: str = "MIX") -> Any:
        return self.add("MixRGB", {0: share, 1: first, 2: second}, blend_type=blend)[0]


def paint(random: Random, darkest: float = 0.03) -> tuple[float, ...]:
    return (*(random_colour(random) * (darkest + (0.9 - darkest) * random.random() ** 1.3)), 1)


def pattern(graph: Graph, place: Any, random: Random) -> Any:
    """A value between 0 and 1."""
    kind = random.integers(6)
    if kind <= 1:
        inputs = {"Vector": place, "Scale": log_uniform(random, 2, 30), "Detail": random.uniform(0, 3)}
        value = graph.add("TexNoise", inputs)[0]
        width = log_uniform(random, 0.005, 0.5)
        return graph.add("MapRange", {0: value, 1: 0.5 - width, 2: 0.5 + width})[0]
    if kind == 2:
        return graph.add("TexVoronoi", {"Vector": place, "Scale": log_uniform(random, 2, 20)})[int(random.integers(2))]
    if kind == 3:
        inputs = {"Vector": place, "Scale": log_uniform(random, 0.5, 6), "Distortion": random.choice([0, 2, 8])}
        return graph.add("TexWave", inputs, wave_profile=random.choice(["SIN", "SAW"]), bands_direction="DIAGONAL")[0]
    # Sheared so, courses run level on every wall, and straight across a floor.
    rows = [
        graph.add("VectorMath", {0: place, 1: row}, operation="DOT_PRODUCT")[1] for row in ((1, 0.83, 0), (0, 0, 1))
    ]
    upward = graph.add("SeparateXYZ", {0: graph.add("NewGeometry", {})["True Normal"]})[2]
    is_floor = graph.add("Math", {0: upward, 1: 0.8}, operation="GREATER_THAN")[0]
    flat = graph.mix(is_floor, graph.add("CombineXYZ", {0: rows[0], 1: rows[1]})[0], place)
    inputs = {"Vector": flat, "Scale": log_uniform(random, 0.7, 4), "Mortar Size": log_uniform(random, 0.004, 0.04)}
    inputs |= {"Brick Width": log_uniform(random, 0.25, 2), "Color1": (1, 1, 1, 1), "Color2": paint(random, 0.3)}
    return graph.add("TexBrick", inputs)[0]


def random_material(assets: Assets, random: Random, finishes: tuple[str, ...] = tuple(FINISHES)) -> Any:
    graph = Graph()
    shares = [FINISHES[name] for name in finishes]
    finish = random.choice(finishes, p=[share / sum(shares) for share in shares])
    stretch = log_uniform(random, 0.3, 2) * (random.uniform(0.15, 1.5, 3) if random.random() < 0.3 else np.ones(3))
    place = graph.add("Mapping", {0: graph.add("TexCoord", {})["Object"], "Scale": stretch})[0]
    colour: Any = paint(random, 0.5 if finish in ("metal", "glass") else 0.03)
    roughness: Any = 0 if random.random() < 0.08 else log_uniform(random, 0.08, 1)
    height = None
    source = random.choice(["plain", "pattern", "scan", "picture"], p=[0.25, 0.42, 0.2, 0.13])
    if source == "pattern":
        height = pattern(graph, place, random)
        colour = graph.mix(height, graph.mix(random.random() ** 0.5, colour, paint(random, 0.01)), colour)
        if random.random() < 0.5:
            colour = graph.mix(random.random(), colour, pattern(graph, place, random), "MULTIPLY")
    elif source == "scan":
        scan = assets.scans[random.integers(len(assets.scans))]
        colour = graph.mix(random.uniform(0, 0.4), graph.image(scan, place), colour)
        height, rough = (scan.with_name(scan.name.replace("Color", name)) for name in ("Displacement", "Roughness"))
        height, roughness = graph.image(height, place), graph.add("Gamma", {0: graph.image(rough, place), 1: 0.45})[0]
    elif source == "picture":
        colour = height = graph.image(assets.pictures[random.integers(len(assets.pictures))], place)
    inputs = {"Base Color": colour, "Roughness": roughness}
    if height is not None and random.random() < 0.3:
        inputs["Normal"] = graph.add("Bump", {"Height": height, "Distance": log_uniform(random, 0.002, 0.04)})[0]
    extras: dict[str, dict[str, Any]] = {
        "matte": {"Specular IOR Level": 0},
        "plastic": {},
        "coat": {"Coat Weight": 1, "Coat Roughness": random.uniform(0, 0.15)},
        "metal": {"Metallic": 1},
        "glass": {"Transmission Weight": 1, "Roughness": random.choice([0, 0, 0.1, 0.3])},
        "cloth": {"Sheen Weight": 1, "Roughness": 1},
        "wax": {"Subsurface Weight": 1, "Subsurface Scale": 0.1},
        "screen": {"Emission Color": colour, "Emission Strength": log_uniform(random, 0.3, 10)},
    }
    graph.set(graph.tree.nodes["Principled BSDF"], inputs | extras[finish])
    return graph.material


def refinish(material: Any, random: Random) -> None:
    """Gives a model's material, whose colours stay, another gloss and perhaps a relief."""
    graph = Graph(material)
    for shader in [node for node in graph.tree.nodes if node.type == "BSDF_PRINCIPLED"]:
        inputs = {"Roughness": log_uniform(random, 0.15, 1), "Metallic": float(random.random() < 0.15)}
        if random.random() < 0.2:
            height = pattern(graph, graph.add("TexCoord", {})["Generated"], random)
            inputs["Normal"] = graph.add("Bump", {"Height": height, "Distance": log_uniform(random, 0.002, 0.02)})[0]
        graph.set(shader, inputs)


def glowing(random: Random, strength: float) -> Any:
    graph = Graph()
    inputs = {"Emission Color": (*random_colour(random), 1), "Emission Strength": strength}
    graph.set(graph.tree.nodes["Principled BSDF"], inputs)
    return graph.material


def haze(random: Random, density: float) -> Any:
    graph = Graph()
    volume = graph.add(
        "VolumeScatter", {"Color": paint(random, 0.6), "Density": density, "Anisotropy": random.random() / 2}
    )
    graph.tree.nodes.remove(graph.tree.nodes["Principled BSDF"])
    graph.set(graph.tree.nodes["Material Output"], {"Volume": volume[0]})
    return graph.material
