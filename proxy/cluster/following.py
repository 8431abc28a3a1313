"""Carrying out a plan: fetching this node's share in the background, and keeping it from eviction."""

import asyncio
import logging
from dataclasses import dataclass, field
from enum import StrEnum

from planner.model.files import InputError
from planner.model.plan import Plan, encode_plan, parse_plan
from proxy import clock
from proxy.cluster import plans
from proxy.cluster.files import ClusterFiles
from proxy.cluster.members import Members
from proxy.cluster.shares import Share, Shares
from proxy.fetch.parts import CacheParts
from proxy.rules.routes import Refusal
from proxy.store.names import SHARDS
from proxy.store.state import StateFile
from proxy.tasks import Tasks

log = logging.getLogger(__name__)

_CHECK_EVERY = 600
_RETRY_AFTER = 30


class Stage(StrEnum):
    FILLING = "filling"
    COMPLETE = "complete"
    INCOMPLETE = "incomplete"
    """Some videos could not be had."""
    FULL = "full"
    """The plan's share of the cache ran out."""


@dataclass
class PlanProgress:
    made: float
    """When the plan's file was written, or the plan was sent."""
    videos: int
    planned_bytes: int
    stage: Stage = Stage.FILLING
    held: set[str] = field(default_factory=set)
    failed: dict[str, str] = field(default_factory=dict)


class _Full(Exception):
    pass


class Follower:
    def __init__(
        self, members: Members, shares: Shares, parts: CacheParts, file: StateFile, tasks: Tasks
    ) -> None:
        self._members, self._shares, self._parts = members, shares, parts
        self._file, self._tasks = file, tasks
        self._task: asyncio.Task[None] | None = None
        self.progress: PlanProgress | None = None
        if data := file.read():
            try:
                self._members.follow(self._checked(parse_plan(data, str(file.path)), str(file.path)))
                self._reset_progress(file.path.stat().st_mtime)
            except InputError as error:
                log.warning("the plan that was in force is not followed: %s", error)

    def adopt(self, files: ClusterFiles) -> None:
        """Of the plan that the settings name and one that was sent, the later is in force."""
        if files.plan and files.plan_modified > (self.progress.made if self.progress else 0):
            self._follow(files.plan, files.plan_modified)
        elif self._members.plan and self._task is None:
            self._start()

    async def receive(self, data: bytes, *, dry_run: bool) -> dict[str, object]:
        """Raises InputError or Refusal, and then the old plan stays in force."""
        members = self._members
        plan = await asyncio.to_thread(lambda: self._checked(parse_plan(data, "the plan"), "the plan"))
        moves = plans.moves(members.plan, plan, members.name) | {"room_bytes": self._room}
        if not dry_run:
            if not await self._file.write(await asyncio.to_thread(encode_plan, plan)):
                raise Refusal(507, f"the plan cannot be saved as {self._file.path}")
            self._follow(plan, clock.now())
        return moves

    @property
    def _room(self) -> int:
        return int(self._members.settings.plan_share * self._parts.store.limit)

    def _checked(self, plan: Plan, called: str) -> Plan:
        return plans.own_part(plan, self._members.topology, self._members.name, called)

    def _follow(self, plan: Plan, made: float) -> None:
        self._members.follow(plan)
        self._reset_progress(made)
        self._start()

    def _reset_progress(self, made: float) -> None:
        plan, name = self._members.plan, self._members.name
        assert plan
        self.progress = PlanProgress(made, len(plan.placement[name]), plans.planned_bytes(plan, name))

    def _start(self) -> None:
        if self._task:
            self._task.cancel()
        assert self._members.plan and self.progress
        videos = list(self._members.plan.placement[self._members.name])
        self._task = self._tasks.spawn(self._keep_up(videos, self.progress), "following the plan")

    async def _keep_up(self, videos: list[str], progress: PlanProgress) -> None:
        store = self._parts.store
        await store.loaded.wait()
        for shard in range(SHARDS):
            for name in list(store.index.pinned_in(shard)):
                store.index.unpin(name)
            await asyncio.sleep(0)
        # What is here already is made safe first, or fetching the rest could push it out.
        await self._pass_over(videos, PlanProgress(0, 0, 0), fetching=False)
        while True:
            await self._pass_over(videos, progress, fetching=True)
            log.info("plan %s: %d of %d videos held", progress.stage, len(progress.held), progress.videos)
            await asyncio.sleep(_RETRY_AFTER if progress.stage is Stage.INCOMPLETE else _CHECK_EVERY)

    async def _pass_over(self, videos: list[str], progress: PlanProgress, *, fetching: bool) -> None:
        for video in videos:
            try:
                async for share in self._shares.of(video):
                    await self._secure(share, fetching)
                progress.held.add(video)
                progress.failed.pop(video, None)
            except Refusal as refusal:
                progress.held.discard(video)
                progress.failed[video] = str(refusal)
            except _Full:
                progress.stage = Stage.FULL
                return
        progress.stage = Stage.INCOMPLETE if progress.failed else Stage.COMPLETE

    async def _secure(self, share: Share, fetching: bool) -> None:
        index, fetched = self._parts.store.index, 0
        if fetching and share.name not in index:
            if index.pinned_size >= self._room:
                raise _Full
            fetched, _ = await self._parts.warmer.fetch(share.request)
        if share.name not in index.pinned_in(share.name[0]):
            if index.pinned_size + index.size_of(share.name) > self._room:
                raise _Full
            index.pin(share.name)
        await asyncio.sleep(8 * fetched / self._members.settings.plan_rate)
