"""The settings in force. Parts read them here at each use, so that a reload reaches all of them at once."""

from proxy.rules.routes import Router
from proxy.settings import Settings


class Active:
    def __init__(self, settings: Settings, name: str) -> None:
        self.name = name
        self.adopt(settings)

    def adopt(self, settings: Settings) -> None:
        self.settings = settings
        self.router = Router(settings.origin)
