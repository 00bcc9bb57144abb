"""Bash completion, held to the commands and options of the man page."""

import os
import re
import subprocess

import pytest

from ..lab.base import BUILD, SOURCE, built

PAGE = (SOURCE / "docs/ballastctl.1.scd").read_text()
COMMANDS = re.findall(r"^\*([a-z-]+)\*", PAGE.split("# COMMANDS")[1].split("\n# ")[0], re.M)
NAMES = ["web-1", "web 2", "é$(touch x)"]
ALIASES = {"web-1": "<title>R&amp;D</title><metadata><nova:instance xmlns:nova='urn:nova'>\n"
                    "<nova:name>shop</nova:name>\n</nova:instance></metadata>",
           "web 2": "<title>--all</title>"}
SCRIPT = """source "$1"; shift; COMP_WORDS=(ballastctl "$@"); COMP_CWORD=$#
            $(complete -p ballastctl | cut -d' ' -f3); printf '%s\\n' "${COMPREPLY[@]}" """


@pytest.fixture
def complete(tmp_path):
    """VMs come from libvirt's built-in mock driver."""
    (tmp_path / "node.xml").write_text("<node>" + "".join(
        f"<domain type='test'><name>{name}</name><memory>8192</memory><os><type>hvm</type></os>"
        f"<uuid>{number:032}</uuid>{ALIASES.get(name, '')}</domain>"
        for number, name in enumerate(NAMES, 1)) + "</node>")
    env = {"PATH": f"{BUILD}:{os.environ['PATH']}", "LC_ALL": "C.UTF-8",
           "LIBVIRT_DEFAULT_URI": f"test://{tmp_path}/node.xml"}
    return lambda *words: set(subprocess.check_output(
        ["bash", "-c", SCRIPT, "bash", built("system/ballastctl"), *words], cwd=tmp_path, env=env,
        encoding="utf-8").splitlines()) - {""}


def test_every_command_and_option_is_offered(complete):
    assert complete("") == {*COMMANDS, "--help", "--version"}
    assert complete("che") == {"check-config"}
    for command in COMMANDS:
        told = subprocess.check_output([built("ballastctl"), command, "--help"], text=True)
        options = re.findall(r"^  (?:-., )?(--[a-z-]+)", told, re.M)
        assert "--help" in options and complete(command, "--") == set(options)


def test_operands_and_values(complete, tmp_path):
    every_vm = {"web-1", r"web\ 2", r"é\$\(touch\ x\)", r"R\&D", "shop"}
    for words in (["status"], ["hold", "--json"], ["hold", "web-1"], ["set", "--timeout", "5s"],
                  ["unset"]):
        assert complete(*words, "") == every_vm | {"-- --all"}
    for words in ["log", "--vm"], ["log", "--vm", "="], ["hold", "--"]:
        assert complete(*words, "") == every_vm | {"--all"}
    assert not (tmp_path / "x").exists()
    assert complete("explain", "web\\ ") == {r"web\ 2"}
    assert complete("check-config", "no") == complete("top", "--socket", "") == {"node.xml"}
    assert complete("reload", "") == complete("status", "--timeout", "") == set()


def test_operand_with_a_leading_dash_is_not_completed_to_an_option(complete, tmp_path):
    assert "--all" not in complete("hold", "")
    assert complete("hold", "--", "--") == {"--all"}
    assert complete("unset", "--", "--all", "sw") == {"swap"}
    (tmp_path / "--json").touch()
    assert complete("check-config", "") == {"./--json", "node.xml"}


def test_settings(complete):
    assert complete("set", "web-1", "min", "=", "1G", "su") == {"suspend=", "suspend_leased="}
    assert complete("unset", "--json", "web-1", "sw") == {"swap"}
    assert complete("set", "web-1", "swap", "=") == {"yes", "no"}
    assert complete("set", "web-1", "balloon", "=") == {"auto", "yes", "no"}
    assert complete("set", "web-1", "swap", "=", "n") == {"no"}
    assert complete("set", "web-1", "min", "=") == complete("hold", "--for", "") == set()
