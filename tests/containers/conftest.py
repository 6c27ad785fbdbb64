from tests.containers.hubs import hub  # noqa: F401
