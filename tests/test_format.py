"""A folder stored in each released format opens, whole. Never regenerate one: it stands for users' folders.

Format 1 was written by ``ormonte run`` and ``ormonte sensitivity --method given-data`` on the study that it holds.
"""

import csv
import shutil

import numpy as np
import pytest
from support import DATA

import ormonte as om
from ormonte.store.folder import Folder

RUNNING = ("baseline", "sweep", "elasticity", "montecarlo", "sensitivity", "design", "nested", "optimize")


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(DATA / "format-1", tmp_path / "stored")


def test_every_campaign_holds_what_its_models_computed(folder):
    with Folder(folder) as opened:
        infos = opened.campaigns()
        campaigns = [opened.load(info.number) for info in infos if not info.auxiliary]
    assert {campaign.mode for campaign in campaigns} >= {*RUNNING}
    assert all(info.finished and info.planned == info.ok + info.failed for info in infos)
    for campaign in (campaign for campaign in campaigns if "y" in campaign.outputs):
        a, u, n, kind = (campaign.decoded(name) for name in ("a", "u", "n", "kind"))
        assert np.array_equal(campaign.ok, a <= 1.3)
        assert campaign.good("y") == pytest.approx((a * u + n + (kind == "wood"))[campaign.ok])
        for row in np.flatnonzero(campaign.ok):
            assert campaign.series["level"][row] == pytest.approx(
                np.array([[0, 0], [1, a[row]], [2, 2 * a[row]]])
            )
    traced = next(campaign for campaign in campaigns if campaign.mode == "baseline")
    assert traced.rounding["copy"][0] == pytest.approx(5e-13)
    assert "COPY" in traced.sources["copy"]


def test_every_result_is_there_and_in_the_report(cli, folder):
    with Folder(folder) as opened:
        results = {(result.mode, result.variant): result.data for result in opened.results()}
    assert {mode for mode, _ in results} == {*RUNNING, "reweight", "risk", "response"}
    assert results["baseline", ""]["values"]["y"] == 3.5
    assert results["risk", "exact"]["statistics"]["consequence"]["mean"] == pytest.approx(0.4 * 40)
    page = om.write_report(folder).read_text(encoding="utf-8")
    assert page.count("<svg") > 15
    assert "A folder of format 1" in page


def test_status_and_export(cli, folder):
    (group,) = cli("status", folder, "--mode", "montecarlo", "--json").json["failures"]
    assert (group["model"], "TOO HIGH" in group["detail"]) == ("tank", True)
    assert (folder / group["folder"]).is_dir()
    assert cli("export", folder, "runs.csv", "--mode", "montecarlo").code == 0
    with open("runs.csv", encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["status"] for row in rows] == ["ok" if float(row["a"]) <= 1.3 else "failed" for row in rows]
    assert len(rows) == 60


def test_it_takes_new_campaigns_and_keeps_the_old(folder):
    before = om.load_campaign(folder, "montecarlo").to_pandas()
    om.Study(inputs={"x": 2}, models=[om.Formulas({"y": "x"})]).baseline(out=folder)
    assert om.load_campaign(folder, "montecarlo").to_pandas().equals(before)
