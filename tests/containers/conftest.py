from tests.containers.hubs import hub, institute  # noqa: F401
