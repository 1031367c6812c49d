"""Kernels need no free port, so none can lose a race for one."""

import os
import tempfile
from pathlib import Path

import pytest
from jupyter_client import KernelManager
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell, new_notebook

from tools.execution.kernels import use_socket_files

ASK = "import ipykernel; known = ipykernel.get_connection_info(unpack=True); print(known['ip'], end='')"


@pytest.mark.skipif(os.name != "posix", reason="Windows has no socket files.")
def test_a_kernel_listens_on_files_and_leaves_none_behind():
    use_socket_files()
    [cell] = NotebookClient(new_notebook(cells=[new_code_cell(ASK)])).execute().cells
    stem = Path(cell.outputs[0].text)
    assert stem.parent == Path(tempfile.gettempdir())
    assert list(stem.parent.glob(f"{stem.name}*")) == []


def test_a_folder_whose_name_is_too_long_for_a_socket_falls_back_on_ports(monkeypatch, tmp_path):
    use_socket_files()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / ("long" * 30)))
    assert KernelManager().transport == "tcp"
