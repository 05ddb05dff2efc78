"""The one offline audit of settings. It judges as the lab would, had the records been appended."""

from escd_shared.audit import SettingAudit
from escd_shared.batch import rounds_per_batch
from escd_shared.records import Records, Shape


class OfflineAudit:
    def __init__(self, shape: Shape) -> None:
        self.fault: str | None = None
        """As of the last judgement. One that later fades still counts."""

        self._audit, self._most = SettingAudit(shape), rounds_per_batch(shape) // 2
        self._waiting: list[Records] = []
        self._added = self._judged = 0

    def add(self, records: Records) -> None:
        """Far into an export, its many small batches are judged together."""
        self._waiting.append(records)
        self._added += records.rounds
        if self._added - self._judged > min(self._judged // 8, self._most):
            self.judge()

    def judge(self) -> str | None:
        """On all the records so far, since more of them give a better explanation."""
        if self._waiting:
            self._audit.add(Records.concatenate(self._waiting))
            self.fault = self._audit.fault() or self.fault
        self._waiting, self._judged = [], self._added
        return self.fault
