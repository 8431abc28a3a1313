"""The parts of the cache, wired to each other."""

from proxy.active import Active
from proxy.fetch.cache import Cache
from proxy.fetch.client import OriginClient
from proxy.fetch.fill import Means
from proxy.fetch.fills import Fills
from proxy.fetch.history import History
from proxy.fetch.manifests import Manifests
from proxy.fetch.misses import Misses
from proxy.fetch.orders import Sources
from proxy.fetch.origin import OriginSource
from proxy.fetch.passing import Passer
from proxy.fetch.prefetch import Prefetcher
from proxy.fetch.purger import Purger
from proxy.fetch.warm import Warmer
from proxy.media.catalog import Catalog
from proxy.metrics import Metrics
from proxy.store.store import Store
from proxy.tasks import Tasks


class CacheParts:
    def __init__(
        self, active: Active, store: Store, catalog: Catalog, tasks: Tasks, metrics: Metrics
    ) -> None:
        self.store, self.catalog = store, catalog
        self.purger = Purger(active, store, catalog, metrics)
        self.manifests = Manifests(active, catalog, metrics, self.purger.drop_outdated)
        self.client = OriginClient(active.name, metrics)
        origin = OriginSource(active, self.client, self.manifests)
        self.sources = Sources(origin)
        self.means = Means(active, store, self.sources)
        self.history = History(store)
        self.fills = self.purger.fills = Fills(self.means, self.history, tasks, metrics)
        passer = Passer(active, origin, self.purger.invalidate)
        self.misses = Misses(active, store, self.fills, passer, catalog, metrics)
        self.cache = Cache(active, store, self.fills, self.misses, passer, self.manifests)
        self.prefetcher = Prefetcher(active, self.cache, store, self.fills, catalog, tasks, metrics)
        self.warmer = Warmer(active, self.cache, self.manifests)
