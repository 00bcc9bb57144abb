"""Cache that a guest needs, beside cache that it does not."""

import pytest

from ..lab.base import wait_until
from ..lab.squeeze import managed, view

BUDGET_MIB = 380
BACKUP = ("for i in $(seq 0 39); do"
          " dd if=/data/file of=/dev/null bs=1M skip=$((120 + i * 16)) count=16; sleep 0.5; done")


@pytest.mark.full
def test_a_backups_cache_is_taken_back_from_beside_a_hot_file(lab):
    guest = lab.start("vm", agent=True, disk=True, autodeflate=True, free_page_reporting=True)
    guest.start_job(100, "read", rate=5000, random=1)
    with managed(lab, f"[host]\nbudget = {BUDGET_MIB}M\n[clock]\nwindow = 10s\n") as daemon:
        wait_until(lambda: view(daemon, "vm")["confidence"] > 0.9, "a window of samples")
        guest.run(BACKUP)
        wait_until(lambda: view(daemon, "vm")["resident_bytes"] >> 20 <= BUDGET_MIB, "the budget",
                   every_s=1)
