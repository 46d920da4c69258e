"""Print pyproject.toml's lower limits as pins, for the run on the oldest dependencies."""

import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirements in (project["dependencies"], *(extras[name] for name in extras if name != "dev")):
    for requirement in requirements:
        if ">=" in requirement:
            print(requirement.replace(">=", "=="))
