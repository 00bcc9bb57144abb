"""Whatever befalls a held balloon, the guest ends at the size that its owner set."""

import json
import re

import pytest

from ..lab.base import SOURCE
from ..lab.squeeze import SIZE_MIB, holding, wait_for_balloon, wait_until_held
from .owners import OWNERS, driver_reload


@pytest.mark.parametrize("mishap", [
    pytest.param(each, marks=() if each is driver_reload else pytest.mark.full) for each in OWNERS])
def test_the_owners_size_is_kept(lab, mishap):
    mishap(lab)


@pytest.mark.full
def test_a_truncated_state_file_is_kept_and_the_metadata_is_used(lab):
    guest = lab.start("vm", memory_mib=SIZE_MIB, agent=True, disk=True, autodeflate=True)

    def kill_and_truncate():
        wait_until_held(guest)
        daemon.kill()
        state_file = daemon.state_folder / "state.json"
        text = state_file.read_text()[:100]
        state_file.write_text(text)
        assert guest.balloon_mib() > 0
        return text

    with holding(lab, guest) as daemon:
        first_text = kill_and_truncate()
        result = daemon.run_another("--release")
        assert result.returncode == 0 and "state.json.damaged-" in result.stdout
        wait_for_balloon(guest, 0)

        daemon.start()
        second_text = kill_and_truncate()
        daemon.config_file.write_text("")
        daemon.start()
        wait_for_balloon(guest, 0)
        backups = daemon.state_folder.glob("state.json.damaged-*")
        assert sorted(path.read_text() for path in backups) == sorted([first_text, second_text])


@pytest.mark.full
def test_stored_domain_metadata_version_1_is_applied(lab):
    """The file has both of Ballast's elements, as libvirt stored them for a ballooned guest."""
    metadata = (SOURCE / "tests/data/metadata-v1.xml").read_text()
    target_mib = int(re.search(r'balloon_target_bytes="(\d+)"', metadata)[1]) >> 20
    guest = lab.start("vm", memory_mib=SIZE_MIB, domain_xml=metadata)
    guest.set_balloon(SIZE_MIB - target_mib)
    wait_for_balloon(guest, SIZE_MIB - target_mib)
    assert guest.balloon_mib() > 0

    daemon = lab.start_daemon()
    wait_for_balloon(guest, 0)
    rows = json.loads(daemon.ctl("explain", "vm", "--json").stdout)["settings"]
    from_metadata = {row["key"]: row["value"] for row in rows if "metadata" in str(row["origin"])}
    assert from_metadata == {
        "min": "32M", "shares": "2000", "suspend": "no", "max_pause": "1m", "group": '"web"'}
