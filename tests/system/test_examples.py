"""The files in examples/, judged by the programs that they are for. See also test_load_test.py."""

import json
import re
import subprocess

import jsonschema
import libvirt
import pytest
import yaml

from ..lab.base import SOURCE, built, cached, program, unpack

EXAMPLES = SOURCE / "examples"


@pytest.mark.parametrize("file", sorted(EXAMPLES.glob("*.conf")) + [SOURCE / "system/ballast.conf"],
                         ids=lambda file: file.name)
def test_a_policy_is_valid_and_has_no_idle_line(file):
    done = subprocess.run([built("ballastctl"), "check-config", file], capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")


def test_the_packaged_config_shows_the_defaults(tmp_path):
    def meaning(text):
        (tmp_path / "ballast.conf").write_text(text)
        return subprocess.check_output([built("ballastctl"), "check-config",
                                        tmp_path / "ballast.conf"], text=True)

    uncommented = re.sub(r"^#(?=\S)", "", (SOURCE / "system/ballast.conf").read_text(), flags=re.M)
    assert "\nmin = " in uncommented
    assert set(meaning(uncommented).splitlines()) == set(meaning("").splitlines())


def test_libvirt_takes_the_domain(module_lab):
    xml = (EXAMPLES / "domain.xml").read_text().replace("type='kvm'", "type='qemu'")
    xml = xml.replace("<devices>", f"<devices><emulator>{program('qemu-system-x86_64')}</emulator>")
    domain = module_lab.connection.defineXMLFlags(xml, libvirt.VIR_DOMAIN_DEFINE_VALIDATE)
    for part in "'virtio-serial'", "'org.ballast.agent.0'", "model='virtio' autodeflate='on'":
        assert part in domain.XMLDesc()


@pytest.mark.full
def test_cloud_init_takes_the_user_data():
    """test_packages.py runs its commands."""
    package = cached("cloud-init", lambda folder: unpack("cloud-init", folder))
    schema = json.loads(next(package.rglob("schema-cloud-config-v1.json")).read_text())
    text = (EXAMPLES / "cloud-init.yaml").read_text()
    assert text.startswith("#cloud-config\n")
    jsonschema.validate(yaml.safe_load(text), schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({"runcmd": "true"}, schema)
