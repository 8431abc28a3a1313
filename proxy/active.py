"""The settings in force. Parts read them here at each use, so that a reload reaches all of them at once."""

from proxy.access import Access
from proxy.rules.routes import Router
from proxy.settings import Settings


class Active:
    def __init__(self, name: str, settings: Settings, access: Access) -> None:
        self.name = name
        self.adopt(settings, access)

    def adopt(self, settings: Settings, access: Access) -> None:
        self.settings, self.access = settings, access
        self.router = Router(settings.origin)
