from jaxss.cli import script

script()
