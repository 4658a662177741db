"""The openly licensed models, textures and skies that Cycles scenes are made of. data/README.md credits them."""

import json
from pathlib import Path

# Never staircase or veach-ajar, which are for testing.
ROOMS = ("living-room", "classroom", "bathroom", "spaceship")
# Never the Knight, which is for testing.
CHARACTERS = ("Barbarian", "Rogue", "Rogue_Hooded", "Mage")
# Makers who gave their own models to the market, under CC0.
MAKERS = ("kenney", "creativetrio", "saravieira", "Blender")
# These are damaged, or very large.
UNUSED = ("barn", "donut", "popsicle-chocolate", "table", "turntable")
# This sky lights the test shots.
TEST_SKY = "venice"


class Assets:
    def __init__(self, folder: Path) -> None:
        market = folder / "market-assets/files"
        cast = folder / "adventurers/addons/kaykit_character_pack_adventures/Characters/gltf"
        self.characters = [cast / f"{name}.glb" for name in CHARACTERS]
        self.skies = [path for path in sorted(market.glob("hdris/*/*.hdr")) if path.parent.name != TEST_SKY]
        models = [path for path in sorted(market.glob("models/*/model.gltf")) if path.parent.name not in UNUSED]
        self.props = [path for path in models if maker(path) in MAKERS]
        # Scanned surfaces, each with maps of its roughness and height beside it.
        self.scans = sorted(market.glob("materials/*/*_Color.jpg"))
        self.pictures = sorted(path for room in ROOMS for path in folder.glob(f"rooms/{room}/textures/*.jpg"))
        if not (self.skies and self.props and self.scans and self.pictures):
            raise FileNotFoundError(f"{folder} lacks some of the assets that training/README.md lists")


def maker(model: Path) -> str:
    creator = json.loads(model.with_name("info.json").read_text())["creator"]
    return str(creator["name"] if isinstance(creator, dict) else creator)
