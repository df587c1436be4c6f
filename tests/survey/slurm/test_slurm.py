"""Against the real Slurm that run.sh starts."""

import os
import subprocess
from pathlib import Path

import psutil
import pytest

from specinfer.survey._status import status
from tests.survey.surveys import (
    PIPELINES,
    Survey,
    assert_same_stars,
    cluster_of,
    listening_addresses,
    wait_for,
)

pytestmark = pytest.mark.slurm


def slurm(*command, **keys):
    return subprocess.run(
        command, check=True, capture_output=True, text=True, **keys
    ).stdout.split()


def worker_jobs():
    return slurm("squeue", "--noheader", "--name=specinfer", "--format=%i")


def test_a_survey_finishes_though_a_job_is_cancelled_and_its_driver_requeued(tmp_path):
    unbroken = Survey(tmp_path / "unbroken", stars=40)
    unbroken.run()
    survey = Survey(tmp_path / "survey", stars=40)
    cluster = cluster_of("slurm.toml", cores=2, memory="4GB", maximum_jobs=1)
    recipe = survey.recipe(cluster=cluster | {"block_size": 2})
    survey.plant("fit-hold", 12)
    (driver,) = slurm(
        "sbatch", "--parsable", PIPELINES / "driver.sbatch", recipe, cwd=survey.folder
    )

    held = psutil.Process(survey.wait_until_held())
    job = held.environ()["SLURM_JOB_ID"]
    assert worker_jobs() == [job]
    in_jobs = [
        p for p in psutil.process_iter(["environ"]) if "SLURM_JOB_ID" in (p.info["environ"] or {})
    ]
    daemons = [psutil.Process(int(pid)) for pid in os.environ["SLURM_DAEMONS"].split()]
    assert all(address.startswith("127.") for address in listening_addresses(in_jobs + daemons))
    print(f"cancelling job {job} at {status(survey.output).fitted} of 40 stars")
    slurm("scancel", job)
    wait_for(lambda: job not in worker_jobs())
    survey.clear("fit-hold")

    # Only a job that the run submits in its place can get as far as this star.
    survey.plant("fit-hold", 12)
    successor = psutil.Process(survey.wait_until_held()).environ()["SLURM_JOB_ID"]
    assert successor != job
    print(f"job {successor} took over; requeuing the driver")
    slurm("scontrol", "requeue", driver)
    wait_for(lambda: successor not in worker_jobs())
    survey.clear("fit-hold")
    wait_for(lambda: slurm("squeue", "--noheader", f"--jobs={driver}", "--format=%t") == ["PD"])
    slurm("scontrol", "update", f"JobId={driver}", "StartTime=now")

    wait_for(lambda: not slurm("squeue", "--noheader"), seconds=600)
    print(Path(survey.folder, f"slurm-{driver}.out").read_text())
    assert status(survey.output).steps["catalog"]
    assert_same_stars(survey.open(), unbroken.open())
