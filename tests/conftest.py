"""`--no-skips`, for a machine that is meant to have everything that the tests need."""

import os

import pytest


class NoSkips:
    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_makereport(self):
        return refuse_skip((yield))

    @pytest.hookimpl(wrapper=True)
    def pytest_make_collect_report(self):
        return refuse_skip((yield))


def refuse_skip(report):
    if report.skipped and not hasattr(report, "wasxfail"):
        *_, reason = report.longrepr
        report.outcome, report.longrepr = "failed", f"{reason} (--no-skips makes this a failure)"
    return report


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="fail a test that would be skipped")


def pytest_configure(config):
    os.environ["DSLPOP_CACHE"] = str(config.rootpath / ".pytest_cache" / "dslpop")  # and not the user's own
    if config.getoption("--no-skips"):
        config.pluginmanager.register(NoSkips())
