"""The map, the charts and the wording that the commands and the report share. Nothing here prints."""
